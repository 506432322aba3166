// What a shell's subrequest leaves out of the visitor's request.
import { isIP } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { textOf, type Headers } from '../../http/fields';
import { nameOf, pairsIn } from '../../http/headers/cookies';
import { namesOf } from '../../http/request';
import { isAddress, isCustom, isNamedLikeCredential, maySelect } from '../../http/request-headers';
import { socketOf } from '../../instrument/node';
import type { Rules } from '../../strategies/rules';
import type { AdapterRequest } from '../adapter-request';

/** What a proxy that signs visitors in passes on, such as `X-Forwarded-Email` or `Remote-User`. */
const IDENTITY =
  /(?<!^sec-fetch-)user(?!-agent)|e-?mail|principal|identity|oidc|client-cert|ssl-client/;

/** These never select an entry, but tell which site is meant. */
const SITE = /^(?::|host$|x-forwarded-(?:host|proto)$)/;

/** Reserved for documentation (RFC 5737), so no application trusts it or knows where it is. */
const NO_ADDRESS = '192.0.2.0';

export class ShellRequest {
  constructor(
    readonly rules: Rules,
    /** False in a partition, whose shell is rendered as one of its members. */
    readonly isAnonymous: boolean,
    /** The request headers that are in the key. */
    readonly keyed: readonly string[],
  ) {}

  /** True for a request header that the shell does not get, and that therefore does not select it. */
  hides(name: string): boolean {
    // A shell has to be stored as plain text.
    if (name === 'accept-encoding') return true;
    if (!this.isAnonymous || this.keyed.includes(name) || SITE.test(name)) return false;
    if (!maySelect(name) || name === 'referer') return true;
    return (isNamedLikeCredential(name) || IDENTITY.test(name)) && !this.#isIgnored(name);
  }

  /** The header lines of the subrequest. */
  linesFrom(lines: readonly string[], adapter: AdapterRequest, keepsAddress: boolean): string[] {
    const isKept = (name: string): boolean =>
      !this.hides(name) || (keepsAddress && isAddress(name));
    const kept = lines.filter((_text, index) => isKept(String(lines[index & ~1]).toLowerCase()));
    const cookies = this.hides('cookie')
      ? this.cookiesForVariant(adapter.req.headers).join('; ')
      : '';
    if (cookies) kept.push('cookie', cookies);
    if (!isKept('x-forwarded-for') && adapter.req.headers['x-forwarded-for'])
      kept.push('x-forwarded-for', NO_ADDRESS);
    return kept;
  }

  /** The headers that could tell who a visitor is, if a rendering is not known to leave them unread. */
  unusualIn(lines: readonly string[]): string[] {
    if (!this.isAnonymous) return [];
    return namesOf(lines).filter((it) => isCustom(it) && !this.hides(it) && !this.#isIgnored(it));
  }

  /** What is to differ from the visitor's socket. A proxy that the application trusts keeps its address. */
  socketFor(adapter: AdapterRequest, keepsAddress: boolean): Record<string, unknown> {
    if (!this.isAnonymous) return {};
    const hidesAddress = !keepsAddress && !isFromTrustedProxy(adapter);
    return {
      authorized: false,
      getPeerCertificate: () => ({}),
      getPeerX509Certificate: () => undefined,
      ...(hidesAddress && { remoteAddress: NO_ADDRESS, remoteFamily: 'IPv4' }),
    };
  }

  /** A `variant` may be made from a cookie that is not personal, such as the language's. */
  cookiesForVariant(request: Headers): string[] {
    const { variant, cookies } = this.rules;
    return variant ? pairsIn(request).filter((pair) => cookies.inRequest(nameOf(pair))) : [];
  }

  #isIgnored(name: string): boolean {
    return this.rules.autoVary && this.rules.autoVary.isIgnored(name);
  }
}

/** The client's addresses that a shell's subrequest has been given. */
export function addressesOf({ req }: AdapterRequest): string[] {
  const { headers } = req;
  const given = Object.keys(headers)
    .filter(isAddress)
    .map((name) => textOf(headers[name]));
  const words = [socketOf(req).remoteAddress, ...given].join(' ').split(/[^\w.:]+|::ffff:/);
  return words.map((word) => word.replace(/^([\d.]+):\d+$/, '$1')).filter((word) => isIP(word));
}

/** True if the framework has believed an `X-Forwarded-` header. Any client can send one. */
function isFromTrustedProxy({ req, native }: AdapterRequest): boolean {
  const { ip, protocol, hostname } = native as Record<string, string | undefined>;
  const { remoteAddress, encrypted } = socketOf(req) as Partial<TLSSocket>;
  if (ip !== undefined && ip !== remoteAddress) return true;
  if (protocol === 'https' && !encrypted) return true;
  const { host, ':authority': authority } = req.headers;
  return hostname !== undefined && !textOf(host ?? authority).startsWith(hostname);
}
