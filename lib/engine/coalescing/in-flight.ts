import { TransientMap } from '../../instrument/v8';
import { outsideScope } from '../../node/context';
import { performance } from '../../node/timers';
import type { Checksum } from '../../stores/checksum';
import type { Lease } from '../../stores/lease';
import type { Entry, Key } from '../../stores/store';
import type { Found } from '../found';
import { Outcomes } from './outcomes';

/** One cache's computations in this process, by key. */
export class InFlight {
  readonly #running = new TransientMap<string, Computation>();
  readonly #recent: Outcomes;
  readonly #waitTimeout: number;

  constructor(isStoreRemote: boolean, waitTimeout: number) {
    this.#recent = new Outcomes(isStoreRemote);
    this.#waitTimeout = waitTimeout;
  }

  /** Read it before a lookup, so that `find` can tell whether an entry was stored during it. */
  get sequence(): number {
    return this.#recent.sequence;
  }

  begin(found: Found, checksum: Checksum, tags: () => string[], isForced: boolean): Computation {
    const { queue: name, key } = found;
    const computation = new Computation(name, key, checksum, tags, this.#running, this.#recent);
    this.#running.set(name, computation);
    if (isForced) this.#recent.addForced(name, computation.beganAt);
    return computation;
  }

  /** A computation that is worth waiting for, or `'just-stored'` if one was stored during the lookup. */
  find(found: Found): Computation | 'just-stored' | undefined {
    const name = found.queue;
    const outcome = this.#recent.outcomeOf(name);
    if (outcome?.hitForMiss) return undefined;
    const running = this.#running.get(name);
    if (running && performance.now() - running.beganAt < this.#waitTimeout) return running;
    return outcome && outcome.sequence > found.sequence ? 'just-stored' : undefined;
  }

  /** True if a computation that may be fresh is running, or was stored during the lookup. */
  isRenewing(found: Found): boolean {
    const other = this.find(found);
    const computation = other === 'just-stored' ? this.#recent.outcomeOf(found.queue) : other;
    return computation?.isStale === false;
  }

  /** Why the key's latest result could not be shared, if it could not. */
  hitForMiss(found: Found): string | undefined {
    return this.#recent.outcomeOf(found.queue)?.hitForMiss;
  }
}

/** A computation as the callers that wait for it see it. */
export class Computation {
  readonly beganAt = performance.now();
  /** True once the result is complete, though it may not be in the store yet. */
  hasEnded = false;
  /** True if the result was stale from the start, and so does not count as a refresh. */
  isStale = false;
  #isAbandoned = false;
  #result: { entry: Entry | undefined } | undefined;
  #waiting: Promise<Entry | undefined> | undefined;
  #wake: ((entry: Entry | undefined) => void) | undefined;
  #lease: Lease | undefined;
  /** Resolves when other processes can see that the lease has been released. */
  leaseReleased: Promise<void> | undefined;

  constructor(
    readonly name: string,
    readonly key: Key,
    readonly checksum: Checksum,
    /** The tags that the result is known to get. */
    readonly tags: () => string[],
    private readonly running: TransientMap<string, Computation>,
    private readonly recent: Outcomes,
  ) {}

  get isRunning(): boolean {
    return !this.hasEnded && !this.#isAbandoned;
  }

  /** True once a caller in this process has begun to wait. */
  get hasWaiters(): boolean {
    return this.#waiting !== undefined;
  }

  /** True if a policy's `refresh` has begun a later computation, which this one must not overwrite. */
  get isOvertaken(): boolean {
    const { recent, name, key, beganAt } = this;
    return recent.wasForcedAfter(name, beganAt) || recent.wasForcedAfter(key.primary, beganAt);
  }

  /** Keeps the earlier computations of all the key's variants from being saved. */
  overtakeVariants(): void {
    this.recent.addForced(this.key.primary, this.beganAt);
  }

  /** Resolves with the entry, or with nothing if there is none to share. */
  wait(): Promise<Entry | undefined> {
    const start = (resolve: (entry: Entry | undefined) => void): void => {
      if (this.#result) resolve(this.#result.entry);
      this.#wake = resolve;
    };
    return (this.#waiting ??= outsideScope(() => new Promise(start)));
  }

  /** The lease is released when the computation is stored or abandoned. */
  holdLease(lease: Lease): void {
    this.#lease = lease;
  }

  /** The result is complete and storable. `now` is the store's time. */
  end({ expiresAt, staleWhileRevalidate }: Entry, now: number): void {
    this.hasEnded = true;
    this.isStale = now >= expiresAt;
    // An entry that has to be revalidated for each caller is of no use to the waiters.
    const isShareable = now < expiresAt + staleWhileRevalidate;
    this.#remember(isShareable ? undefined : 'expired');
    if (!isShareable) this.share(undefined);
  }

  /** Only the first call counts. */
  share(entry: Entry | undefined): void {
    if (this.#result) return;
    this.#result = { entry };
    this.#wake?.(entry);
  }

  /** The store has answered the call to save the entry. */
  finish(isSaved: boolean): void {
    const hitForMiss = this.recent.outcomeOf(this.name)?.hitForMiss;
    this.#remember(hitForMiss);
    this.#release(!isSaved || hitForMiss !== undefined);
  }

  /** Releases the waiters. With a reason they all compute. Without, one computes for the rest. */
  abandon(hitForMiss?: string): void {
    if (hitForMiss) this.#remember(hitForMiss);
    this.#isAbandoned = true;
    this.#release(hitForMiss !== undefined);
    this.share(undefined);
  }

  /** A waiter has timed out, so later callers for the key are not to wait. */
  markTooSlow(): void {
    this.#remember('incomplete');
  }

  /** Later callers will not find this computation. */
  unlist(): void {
    if (this.running.get(this.name) === this) this.running.delete(this.name);
  }

  #remember(hitForMiss: string | undefined): void {
    this.recent.add(this.name, hitForMiss, this.isStale);
  }

  #release(isUncacheable: boolean): void {
    this.unlist();
    this.leaseReleased ??= this.#lease?.release(isUncacheable);
    this.#lease = undefined;
  }
}
