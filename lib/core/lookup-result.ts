import { fitsUpstream } from '../http/header-edits';
import type { Forward } from '../http/headers/cache-status';
import { upstreamVary } from '../http/headers/vary';
import { performance } from '../node/timers';
import { nameOf, type Entry, type Lookup } from '../stores/store';
import { anyCredentialHeader } from './auto-vary/dependencies';
import type { RequestContext } from './request-context';
import type { ResolvedPolicy } from './resolve-policy';

/** What the store's answer means for one request. Times are milliseconds on the store's clock. */
export class LookupResult {
  /** The entry, fresh or stale, if there is one that this request may use. */
  readonly entry: Entry | undefined;
  /** How much longer the entry is fresh. Below 0, how long it has been stale. */
  readonly ttl: number;
  /** When the store answered. */
  readonly at: number;
  readonly checksum: Lookup['checksum'];
  readonly vary: Lookup['vary'];
  readonly inheritedVary: Lookup['inheritedVary'];
  readonly hasRoom: Lookup['hasRoom'];
  readonly isSoftlyInvalidated: boolean;
  readonly #lacksVariant: boolean;
  readonly #receivedAt = performance.now();

  constructor(
    private readonly context: RequestContext,
    readonly policy: ResolvedPolicy,
    lookup: Lookup,
    /** `InFlightRenderings.sequence` when the store was asked. */
    readonly sequence: number,
    /** The versions of the sources that were following when the request arrived. */
    private readonly sourceVersions: readonly string[],
  ) {
    this.at = lookup.now;
    this.checksum = lookup.checksum;
    this.vary = lookup.vary;
    this.inheritedVary = lookup.inheritedVary;
    this.hasRoom = lookup.hasRoom;
    this.#lacksVariant = lookup.lacksVariant;
    this.isSoftlyInvalidated = lookup.softenedAt !== undefined;
    this.entry = lookup.entry && this.mayUse(lookup.entry) ? lookup.entry : undefined;
    this.ttl = this.entry ? ttlOf(this.entry, lookup) : 0;
  }

  /** The key of this request's variant. */
  get name(): string {
    return nameOf(this.policy.key, this.vary);
  }

  /** The `fwd` parameter of `Cache-Status`, should the request go to the handler. */
  get forward(): Forward {
    if (this.policy.isForced) return 'request';
    if (this.entry) return 'stale';
    return this.#lacksVariant ? 'vary-miss' : 'uri-miss';
  }

  mayUse(entry: Entry): boolean {
    const { policy } = this;
    const { res, cache } = this.context;
    const { autoVary, dryRun, override } = policy.choice.rules;
    if (entry.isMismatched && !dryRun) return false;
    if (entry.sourceVersions?.some((it) => !this.sourceVersions.includes(it))) return false;
    if (entry.slots?.some(([, name]) => !cache.fragments.has(name))) return false;
    if (!policy.shell && (!entry.isPublic || override)) {
      if (policy.credential || (entry.copiedHeaders && anyCredentialHeader(policy))) return false;
    }
    // Upstream middleware may set a `Vary` for this request that it did not set for the entry's.
    const vary = autoVary ? res.getHeader('vary') : undefined;
    const isMissing = (name: string): boolean =>
      !entry.vary.includes(name) && !policy.shell?.hides(name);
    if (vary && upstreamVary(vary).some(isMissing)) return false;
    return fitsUpstream(entry, res);
  }

  /** The store's time, estimated without asking it again. */
  now(): number {
    return this.at + this.#elapsed();
  }

  ttlNow(): number {
    return this.ttl - this.#elapsed();
  }

  #elapsed(): number {
    return Math.floor(performance.now() - this.#receivedAt);
  }
}

function ttlOf({ bornAt, expiresAt }: Entry, { now, softenedAt = Infinity }: Lookup): number {
  // With `bornAt`, a clock that is set back cannot make an entry fresh that never was.
  return Math.min(expiresAt - Math.max(bornAt, now), softenedAt - now);
}
