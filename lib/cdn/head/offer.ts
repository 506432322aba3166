// Whether a CDN may keep a hit, and on what terms. docs/cdn.md lists the reasons against.
import { Arrival } from '../../auto/arrival';
import type { Headers } from '../../http/fields';
import type { StaleWindows } from '../../http/freshness';
import { directivesOf } from '../../http/headers/cache-control';
import { originalLines } from '../../http/request';
import { isNamedLikeCredential } from '../../http/request-headers';
import { hasNonce } from '../../http/storable';
import { serverOf } from '../../instrument/node';
import { HeaderReads } from '../../node/intercept/header-reads';
import { performance } from '../../node/timers';
import { anyCredentialHeader } from '../../response/auto-vary/dependencies';
import type { LookupResult } from '../../response/lookup-result';
import type { Entry } from '../../stores/store';
import { canonicalTags } from '../../tags';
import type { SurrogateKeys } from '../keys';
import type { Provider } from '../provider';
import { selectingHeaders, unkeyedHeader } from './selectors';

type Reason =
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
  | 'too-many-tags'
  | 'purges'
  | 'version';

export interface Refusal {
  reason: Reason;
  /** The header that has led to it, if one has. */
  header?: string | undefined;
}

export interface Terms {
  /** In seconds. */
  lifetime: number;
  windows: StaleWindows;
  keys: readonly string[];
  /** The request headers to add to `Vary`. */
  vary: readonly string[];
}

/** What an offer needs to know of all the cache's CDNs. */
export interface Cdns {
  readonly providers: readonly Provider[];
  readonly keys: SurrogateKeys;
  /** Present while the state of the purges keeps all pages from the edge. */
  readonly refusal: 'purges' | 'version' | undefined;
}

/** A hit must leave this soon after its check, in milliseconds, so as to arrive before a purge's repeat. */
const LONGEST_DELAY = 1000;

/** A fresh hit on a route with `cdnTtl`. Only its tags have just been checked: a miss may be older than a purge. */
export class Offer {
  readonly #ofRequest: Refusal | undefined;
  /** True if middleware before the cache has chosen the page or its language. */
  readonly #isSteered: boolean;
  /** When the oldest thing was read that the response rests on, by `performance.now()`. */
  readonly #readAt: number;
  readonly #tags: readonly string[];
  #keys: string[] | undefined;

  /** Make it before the entry's headers are set. */
  constructor(
    readonly cdns: Cdns,
    readonly lookup: LookupResult,
    readonly entry: Entry,
    readonly wasCopied: boolean,
  ) {
    const { adapter, res } = lookup.context;
    this.#ofRequest = refusalOfRequest(lookup, entry);
    this.#isSteered = adapter.rewrittenUrl !== undefined || res.hasHeader('content-language');
    // Middleware before the cache may have asked the database whether to let the request through.
    const arrival = Arrival.of(res);
    const upstream = arrival?.tags ?? [];
    this.#tags = upstream.length > 0 ? canonicalTags([...entry.tags, ...upstream]) : entry.tags;
    const checkedAt = performance.now() - (lookup.now() - lookup.at);
    this.#readAt = arrival && upstream.length > 0 ? arrival.scope.beganAt : checkedAt;
  }

  /** True unless every CDN is sure to be refused, whatever the response becomes. */
  get isPromising(): boolean {
    if (this.#ofRequest ?? this.cdns.refusal) return false;
    return this.cdns.providers.some((it) => Array.isArray(this.#varyFor(it, {})));
  }

  /** Call it with the response's headers, each time that they change. */
  termsFor(provider: Provider, headers: Headers): Terms | Refusal {
    const { cdns, lookup } = this;
    const refusal = this.#ofRequest ?? this.#refusalOfResponse(provider, headers);
    if (refusal) return refusal;

    const longest = Math.min(lookup.policy.choice.rules.cdnTtl, lookup.ttlNow());
    const lifetime = Math.floor(longest / 1000);
    if (lifetime < 1 || performance.now() - this.#readAt > LONGEST_DELAY) return { reason: 'late' };
    const vary = this.#varyFor(provider, headers);
    if (!Array.isArray(vary)) return vary;
    if (cdns.refusal) return { reason: cdns.refusal };
    const keys = (this.#keys ??= cdns.keys.ofPage(lookup.checksum.epoch, lookup.key, this.#tags));
    // One CDN's header passes through the others.
    const fits = cdns.providers.every(({ mostKeys }) => keys.length <= mostKeys);
    return fits ? { lifetime, windows: this.entry, keys, vary } : { reason: 'too-many-tags' };
  }

  #refusalOfResponse({ controlHeader }: Provider, headers: Headers): Refusal | undefined {
    const { context } = this.lookup;
    // A CDN need not take new keys from a 304.
    if (context.res.statusCode !== this.entry.status) return { reason: 'status' };
    const token = Object.keys(headers).find(isPersonalHeader);
    if (token ?? (context.state.isSkipped || hasNonce(headers)))
      return { reason: 'personal', header: token };
    const unkeyed = (this.#isSteered || !context.isSentAsStored) && unkeyedHeader(this.lookup);
    if (unkeyed) return { reason: 'variant', header: unkeyed };

    // The policy's `cacheControl` may say `no-store`, and mean browsers.
    const forAll = context.hasOwnCacheControl ? ['cache-control'] : [];
    const isForbidden = [...forAll, 'cdn-cache-control', controlHeader.toLowerCase()].some((name) =>
      ['no-store', 'private'].some((it) => directivesOf(headers, name).has(it)),
    );
    return isForbidden || directivesOf(headers).has('private') ? { reason: 'no-store' } : undefined;
  }

  #varyFor({ keyedOn, alwaysVary = [] }: Provider, headers: Headers): string[] | Refusal {
    const { lookup, entry } = this;
    // Any custom header would select such a result, and `Vary` cannot say that.
    if (lookup.policy.isGraphql && entry.copiedHeaders) return { reason: 'vary' };
    const names = selectingHeaders(lookup, entry, headers, this.wasCopied);
    const isIgnored = (name: string): boolean => name === '*' || keyedOn?.includes(name) === false;
    // The CDN has never seen a value that middleware has put there.
    const header = names.find((name) => isIgnored(name) || originalLines(lookup.context.req, name));
    if (header) return { reason: 'vary', header };
    return keyedOn ? [] : [...names, ...alwaysVary];
  }
}

function refusalOfRequest({ context, policy }: LookupResult, entry: Entry): Refusal | undefined {
  const { req, state } = context;
  if (state.partition !== undefined) return { reason: 'partition' };
  if (policy.shell || entry.slots) return { reason: 'fragments' };
  const header = anyCredentialHeader(policy);
  if (header ?? policy.credential ?? state.isPersonal) return { reason: 'credential', header };
  if (state.choices.some(({ rules }) => rules.variant)) return { reason: 'variant' };
  // Without a server, the process may be frozen between requests, and send no purge.
  const isObserved = !policy.choice.rules.autoVary || HeaderReads.of(req)?.sinceArrival();
  return serverOf(req) && isObserved ? undefined : { reason: 'unsupported' };
}

/** True for a response header that is meant for one visitor alone. */
function isPersonalHeader(name: string): boolean {
  if (name === 'surrogate-key' || name.startsWith('access-control-')) return false;
  return name === 'set-cookie' || isNamedLikeCredential(name);
}
