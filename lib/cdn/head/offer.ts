// Whether a CDN may keep a hit, and on what terms. docs/cdn.md lists the refusals.
import { namesIn, type Headers } from '../../http/fields';
import { directivesOf } from '../../http/headers/cache-control';
import { originalLines } from '../../http/request';
import { isNamedLikeCredential } from '../../http/request-headers';
import { hasNonce } from '../../http/storable';
import { serverOf } from '../../instrument/node';
import { HeaderReads } from '../../node/intercept/header-reads';
import { anyCredentialHeader, selectsIfRead } from '../../response/auto-vary/dependencies';
import type { LookupResult } from '../../response/lookup-result';
import type { Entry } from '../../stores/store';
import { keysOfPage } from '../keys';
import type { Provider } from '../provider';

export type Refusal =
  | 'credential'
  | 'partition'
  | 'variant'
  | 'fragments'
  | 'unsupported'
  | 'status'
  | 'personal'
  | 'no-store'
  | 'late'
  | 'vary'
  | 'too-many-tags';

export interface Terms {
  /** In seconds. */
  lifetime: number;
  keys: readonly string[];
  /** The request headers to add to `Vary`. */
  vary: readonly string[];
}

/** A hit must leave this soon after its check, in milliseconds, so as to arrive before a purge's repeat. */
const LONGEST_DELAY = 1000;

/** A fresh hit on a route with `cdnTtl`. Only its tags have just been checked: a miss may be older than a purge. */
export class Offer {
  /** Present if the request rules out every CDN, whatever becomes of the response. */
  readonly refusal: Refusal | undefined;
  #keys: string[] | undefined;

  constructor(
    readonly lookup: LookupResult,
    readonly entry: Entry,
  ) {
    this.refusal = refusalOfRequest(lookup, entry);
  }

  /** Call it with the response's headers, each time that they change. */
  termsFor(provider: Provider, headers: Headers): Terms | Refusal {
    const { lookup, entry } = this;
    const refusal = this.refusal ?? this.#refusalOfResponse(provider, headers);
    if (refusal) return refusal;

    const longest = Math.min(lookup.policy.choice.rules.cdnTtl, lookup.ttlNow());
    const lifetime = Math.floor(longest / 1000);
    if (lifetime < 1 || lookup.now() - lookup.at > LONGEST_DELAY) return 'late';
    const vary = this.#varyFor(provider, headers);
    if (!vary) return 'vary';
    const keys = (this.#keys ??= keysOfPage(lookup.checksum.epoch, lookup.key, entry));
    return keys.length > provider.mostKeys ? 'too-many-tags' : { lifetime, keys, vary };
  }

  #refusalOfResponse({ controlHeader }: Provider, headers: Headers): Refusal | undefined {
    const { context } = this.lookup;
    // A CDN need not take new keys from a 304.
    if (context.res.statusCode !== this.entry.status) return 'status';
    if (context.state.isSkipped || isPersonal(headers)) return 'personal';
    // The policy's `cacheControl` may say `no-store`, and mean browsers.
    const forAll = context.hasOwnCacheControl ? ['cache-control'] : [];
    const isForbidden = [...forAll, 'cdn-cache-control', controlHeader.toLowerCase()].some((name) =>
      ['no-store', 'private'].some((it) => directivesOf(headers, name).has(it)),
    );
    return isForbidden || directivesOf(headers).has('private') ? 'no-store' : undefined;
  }

  /** Returns `undefined` if the CDN cannot tell apart the requests that get different responses. */
  #varyFor({ keyedOn, alwaysVary = [] }: Provider, headers: Headers): string[] | undefined {
    const { context, policy } = this.lookup;
    // Any custom header would select such a result, and `Vary` cannot say that.
    if (policy.isGraphql && this.entry.copiedHeaders) return undefined;
    const read = [...(HeaderReads.of(context.req)?.sinceArrival() ?? [])];
    const stated = [...this.entry.vary, ...policy.key.vary, ...namesIn(headers.vary)];
    const names = [...new Set([...stated, ...read.filter((it) => selectsIfRead(it, policy))])];
    // The CDN has never seen a value that middleware has put there.
    if (names.some((name) => name === '*' || originalLines(context.req, name))) return undefined;
    if (!keyedOn) return [...names, ...alwaysVary];
    return names.every((name) => keyedOn.includes(name)) ? [] : undefined;
  }
}

function refusalOfRequest({ context, policy }: LookupResult, entry: Entry): Refusal | undefined {
  const { req, state } = context;
  if (state.partition !== undefined) return 'partition';
  if (policy.shell || entry.slots) return 'fragments';
  if (policy.credential || state.isPersonal || anyCredentialHeader(policy)) return 'credential';
  if (state.choices.some(({ rules }) => rules.variant)) return 'variant';
  // Without a server, the process may be frozen between requests, and send no purge.
  const isObserved = !policy.choice.rules.autoVary || HeaderReads.of(req)?.sinceArrival();
  return serverOf(req) && isObserved ? undefined : 'unsupported';
}

/** Upstream middleware has added something that is meant for this visitor alone. */
function isPersonal(headers: Headers): boolean {
  const isToken = (name: string): boolean =>
    isNamedLikeCredential(name) && name !== 'surrogate-key' && !name.startsWith('access-control-');
  return 'set-cookie' in headers || hasNonce(headers) || Object.keys(headers).some(isToken);
}
