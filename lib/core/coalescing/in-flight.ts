import type { Reason } from '../../http/reason';
import { performance } from '../../node/timers';
import { TransientMap } from '../../patches/v8';
import type { Checksum } from '../../stores/checksum';
import type { Lease } from '../../stores/lease';
import type { Entry, Key } from '../../stores/store';
import type { LookupResult } from '../lookup-result';
import type { CacheState } from '../middleware-instance';
import { RecentRenderings } from './recent-renderings';

/** One cache's renderings in this process, by key. */
export class InFlightRenderings {
  /** A rendering ends with its response at the latest, so there are no more than open responses. */
  readonly #running = new TransientMap<string, InFlightRendering>();
  readonly #recent: RecentRenderings;
  readonly #waitTimeout: number;

  constructor({ isStoreRemote, waitTimeout }: CacheState) {
    this.#recent = new RecentRenderings(isStoreRemote);
    this.#waitTimeout = waitTimeout;
  }

  /** Read it before a lookup, so that `find` can tell whether an entry was stored during it. */
  get sequence(): number {
    return this.#recent.sequence;
  }

  begin(lookup: LookupResult, checksum: Checksum, tags: () => string[]): InFlightRendering {
    const name = nameOf(lookup);
    const { key, isForced } = lookup.policy;
    const rendering = new InFlightRendering(name, key, checksum, tags, this.#running, this.#recent);
    this.#running.set(name, rendering);
    if (isForced) this.#recent.addForced(name, rendering.beganAt);
    return rendering;
  }

  /** A rendering that is worth waiting for, or `'just-stored'` if one was stored during the lookup. */
  find(lookup: LookupResult): InFlightRendering | 'just-stored' | undefined {
    const name = nameOf(lookup);
    const outcome = this.#recent.outcomeOf(name);
    if (outcome?.hitForMiss) return undefined;
    const running = this.#running.get(name);
    if (running && performance.now() - running.beganAt < this.#waitTimeout) return running;
    return outcome && outcome.sequence > lookup.sequence ? 'just-stored' : undefined;
  }

  /** True if a rendering that may be fresh is running, or was stored during the lookup. */
  isRenewing(lookup: LookupResult): boolean {
    const found = this.find(lookup);
    const rendering = found === 'just-stored' ? this.#recent.outcomeOf(nameOf(lookup)) : found;
    return rendering?.isStale === false;
  }

  /** Why the key's latest response could not be shared, if it could not. */
  hitForMiss(lookup: LookupResult): Reason | undefined {
    return this.#recent.outcomeOf(nameOf(lookup))?.hitForMiss;
  }
}

/** Personal requests wait apart: their page may be uncacheable where the anonymous one is not. */
function nameOf({ name, policy }: LookupResult): string {
  return policy.credential ? `personal ${name}` : name;
}

/** A rendering as the requests that wait for it see it. */
export class InFlightRendering {
  readonly beganAt = performance.now();
  /** True once the response is complete, though it may not be in the store yet. */
  hasEnded = false;
  /** True if the response was stale from the start, and so does not count as a refresh. */
  isStale = false;
  #isAbandoned = false;
  #result: { entry: Entry | undefined } | undefined;
  #waiters: ((entry: Entry | undefined) => void)[] | undefined;
  #lease: Lease | undefined;
  /** Resolves when other processes can see that the lease has been released. */
  leaseReleased: Promise<void> | undefined;

  constructor(
    readonly name: string,
    readonly key: Key,
    readonly checksum: Checksum,
    /** The tags that the response is known to get. */
    readonly tags: () => string[],
    private readonly running: TransientMap<string, InFlightRendering>,
    private readonly recent: RecentRenderings,
  ) {}

  get isRunning(): boolean {
    return !this.hasEnded && !this.#isAbandoned;
  }

  /** True once a request in this process has begun to wait. */
  get hasWaiters(): boolean {
    return this.#waiters !== undefined;
  }

  /** True if a policy's `refresh` has begun a later rendering, which this one must not overwrite. */
  get isOvertaken(): boolean {
    const { recent, name, key, beganAt } = this;
    return recent.wasForcedAfter(name, beganAt) || recent.wasForcedAfter(key.primary, beganAt);
  }

  /** Keeps the earlier renderings of all the key's variants from being saved. */
  overtakeVariants(): void {
    this.recent.addForced(this.key.primary, this.beganAt);
  }

  /** Calls back with the entry, or with nothing if there is none to share. */
  wait(waiter: (entry: Entry | undefined) => void): void {
    (this.#waiters ??= []).push(waiter);
    if (this.#result) waiter(this.#result.entry);
  }

  /** The lease is released when the rendering is stored or abandoned. */
  holdLease(lease: Lease): void {
    this.#lease = lease;
  }

  /** The response is complete and storable. `now` is the store's time. */
  end({ expiresAt, staleWhileRevalidate }: Entry, now: number): void {
    this.hasEnded = true;
    this.isStale = now >= expiresAt;
    // An entry that has to be revalidated for each request is of no use to the waiters.
    const isShareable = now < expiresAt + staleWhileRevalidate;
    this.#remember(isShareable ? undefined : 'expired');
    if (!isShareable) this.share(undefined);
  }

  /** Only the first call counts. */
  share(entry: Entry | undefined): void {
    if (this.#result) return;
    this.#result = { entry };
    if (this.#waiters) for (const waiter of this.#waiters) waiter(entry);
  }

  /** The store has answered the request to save the entry. */
  finish(isSaved: boolean): void {
    const hitForMiss = this.recent.outcomeOf(this.name)?.hitForMiss;
    this.#remember(hitForMiss);
    this.#release(!isSaved || hitForMiss !== undefined);
  }

  /** Releases the waiters. With a reason they all render. Without, one renders for the rest. */
  abandon(hitForMiss?: Reason): void {
    if (hitForMiss) this.#remember(hitForMiss);
    this.#isAbandoned = true;
    this.#release(hitForMiss !== undefined);
    this.share(undefined);
  }

  /** A waiter has timed out, so later requests for the key are not to wait. */
  markTooSlow(): void {
    this.#remember('incomplete');
  }

  /** Later requests will not find this rendering. */
  unlist(): void {
    if (this.running.get(this.name) === this) this.running.delete(this.name);
  }

  #remember(hitForMiss: Reason | undefined): void {
    this.recent.add(this.name, hitForMiss, this.isStale);
  }

  #release(isUncacheable: boolean): void {
    this.unlist();
    this.leaseReleased ??= this.#lease?.release(isUncacheable);
    this.#lease = undefined;
  }
}
