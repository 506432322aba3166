import { isIP } from 'node:net';
import { checkServerIdentity, type ConnectionOptions } from 'node:tls';
import { TagstampError } from '../../../errors';
import { tried } from '../../../util';

/** What a Redis URL says. */
export interface Address {
  /** Where to connect to. */
  socket: { host: string; port: number } | { path: string };
  tls: ConnectionOptions | undefined;
  username: string | undefined;
  password: string | undefined;
  database: number;
  /** The query's other parameters, which are options of the client. */
  options: Record<string, string>;
}

const DEFAULT_PORT = 6379;

/** `what` names the URL in an error, which leaves the URL itself out: it may hold a password. */
export function parseAddress(what: string, url: string): Address {
  const address = tried(() => parse(url));
  if (address) return address;
  const message = `${what} is not valid. It must look like redis://user:password@host:6379/0 or unix:///path/redis.sock?db=0, or start with rediss:// for TLS, with any special character in the password percent-encoded.`;
  throw new TagstampError('TAGSTAMP_INVALID_OPTION', message);
}

/** Another server of the same deployment. Its certificate may name either itself or the first one. */
export function neighbourOf(address: Address, host: string, port: number): Address {
  const first = address.tls?.servername;
  const tls =
    address.tls &&
    ({
      servername: serverNameOf(host) ?? first,
      checkServerIdentity(_name, certificate) {
        const mismatch = checkServerIdentity(host, certificate);
        return mismatch && first ? checkServerIdentity(first, certificate) : mismatch;
      },
    } satisfies ConnectionOptions);
  return { ...address, socket: { host, port }, tls };
}

/** Throws if it is no URL, or has a stray percent sign. */
function parse(text: string): Address | undefined {
  const isUnix = /^unix:\/\/(?:[^/]*@)?\/./.test(text);
  if (!isUnix && !/^rediss?:\/\//.test(text)) return undefined;
  // A URL cannot have credentials without a host.
  const url = new URL(isUnix ? text.replace(/^unix:\/\/[^/]*/, '$&localhost') : text);
  const { db = '', username, password, ...options } = Object.fromEntries(url.searchParams);
  const database = (isUnix ? '' : url.pathname.slice(1)) || db;
  if (!/^\d*$/.test(database)) return undefined;
  const host = url.hostname.replace(/^\[|\]$/g, '') || 'localhost';
  return {
    socket: isUnix
      ? { path: decodeURIComponent(url.pathname) }
      : { host, port: Number(url.port || DEFAULT_PORT) },
    tls: url.protocol === 'rediss:' ? { servername: serverNameOf(host) } : undefined,
    username: decodeURIComponent(url.username) || username,
    password: decodeURIComponent(url.password) || password,
    database: Number(database),
    options,
  };
}

/** Neither client sends SNI unasked, and many hosts route by it. It cannot be an address (RFC 6066 §3). */
function serverNameOf(host: string): string | undefined {
  return isIP(host) ? undefined : host;
}
