import { performance } from '../../node/timers';
import { recentNames } from '../../util';

/** How the latest computation of a key went. */
interface Outcome {
  /**
   * Why its result could not be shared, if it could not. Callers for the key then do not wait for
   * each other, until one gets a result that can be shared. Varnish calls this hit-for-miss.
   */
  hitForMiss: string | undefined;
  isStale: boolean;
  /** By `performance.now()`. */
  at: number;
  sequence: number;
}

/** How long an outcome counts, in milliseconds. */
const LIFETIME = 120_000;

/** What is remembered of each key's latest computation. */
export class Outcomes {
  /** Counts the outcomes of all keys. */
  sequence = 0;
  readonly #outcomes = recentNames<Outcome>(2 ** 22);
  /** When the latest computation that a policy's `refresh` asked for began. */
  readonly #forced = recentNames<number>(2 ** 22);

  /** A stored computation is remembered only for a remote store, where a save can overlap a lookup. */
  constructor(readonly isStoreRemote: boolean) {}

  add(name: string, hitForMiss: string | undefined, isStale: boolean): void {
    if (!hitForMiss && !this.isStoreRemote) return void this.#outcomes.delete(name);
    const sequence = ++this.sequence;
    this.#outcomes.set(name, { hitForMiss, isStale, at: performance.now(), sequence });
  }

  outcomeOf(name: string): Outcome | undefined {
    const outcome = this.#outcomes.peek(name);
    return outcome && performance.now() - outcome.at < LIFETIME ? outcome : undefined;
  }

  addForced(name: string, beganAt: number): void {
    if (!this.wasForcedAfter(name, beganAt)) this.#forced.set(name, beganAt);
  }

  wasForcedAfter(name: string, time: number): boolean {
    return (this.#forced.peek(name) ?? 0) > time;
  }
}
