import { LRUCache } from 'lru-cache';
import type { Reason } from '../../http/reason';
import { performance } from '../../node/timers';
import type { Checksum } from '../../stores/checksum';
import type { Lease } from '../../stores/lease';
import type { Entry, Key } from '../../stores/store';
import type { Finding } from '../lookup-result';

/** How the latest rendering of a key went. */
interface Outcome {
  /** Why others could not have its result, if so. */
  refusal: Reason | undefined;
  /** By `performance.now()`. */
  at: number;
  /** Counts the outcomes of all keys. */
  number: number;
  isStale: boolean;
}

/** How long a key counts as uncacheable after its latest such response. */
const MEMORY = 120_000;

const BOUNDED = {
  maxSize: 2 ** 22,
  sizeCalculation: (_value: unknown, name: string) => name.length + 128,
};

/** A rendering under way, for which other requests may wait. */
export class Flight {
  readonly beganAt = performance.now();
  /** Whether its response is complete, though perhaps not yet in the store. */
  hasEnded = false;
  /** Whether its response was stale from the start, and so does not stand for a refresh. */
  isStale = false;
  /** Whether those who waited for it have been sent away. */
  isAbandoned = false;
  /** Whether a request in this process has begun to wait for it. */
  isAwaited = false;
  /** Keeps other processes from rendering the same. */
  lease: Lease | undefined;
  /** Resolves when the other processes can see that it has given its lease up. */
  released: Promise<void> | undefined;
  share!: (entry: Entry | undefined) => void;
  readonly result = new Promise<Entry | undefined>((resolve) => (this.share = resolve));

  constructor(
    readonly name: string,
    readonly key: Key,
    readonly checksum: Checksum,
    /** The tags that its response is known to get. */
    readonly tags: () => string[],
  ) {}

  get isUnderWay(): boolean {
    return !this.hasEnded && !this.isAbandoned;
  }
}

/** One cache's renderings in this process, and how the recent ones went. */
export class Flights {
  /** The number of the latest outcome. */
  latest = 0;
  /** A flight ends with its response at the latest, so the connections bound these. */
  readonly #current = new Map<string, Flight>();
  readonly #outcomes = new LRUCache<string, Outcome>(BOUNDED);
  /** When the latest rendering that a policy's `refresh` asked for began. */
  readonly #forced = new LRUCache<string, number>(BOUNDED);

  constructor(
    readonly waitTimeout: number,
    /** Whether a lookup takes time, in which a flight may land. */
    readonly isStoreRemote: boolean,
  ) {}

  begin(found: Finding, checksum: Checksum, tags: () => string[]): Flight {
    const flight = new Flight(nameOf(found), found.plan.key, checksum, tags);
    this.#current.set(flight.name, flight);
    if (found.plan.isForced) this.#forced.set(flight.name, flight.beganAt);
    return flight;
  }

  /** Whether the flight's result would undo a later `refresh`. */
  isOvertaken({ name, beganAt }: Flight): boolean {
    return (this.#forced.peek(name) ?? 0) > beganAt;
  }

  /** A flight that is worth waiting for, or `'landed'` where one was stored during the lookup. */
  find(found: Finding): Flight | 'landed' | undefined {
    const name = nameOf(found);
    const outcome = this.#outcomeOf(name);
    if (outcome?.refusal) return undefined;
    const flight = this.#current.get(name);
    if (flight && performance.now() - flight.beganAt < this.waitTimeout) return flight;
    return outcome && outcome.number > found.askedAfter ? 'landed' : undefined;
  }

  /** Whether a rendering is under way, or was stored during the lookup, that may be fresh. */
  isRenewing(found: Finding): boolean {
    const flight = this.find(found);
    return (flight === 'landed' ? this.#outcomeOf(nameOf(found)) : flight)?.isStale === false;
  }

  /** Why the key is known to be uncacheable, if it is. */
  refusalOf(found: Finding): Reason | undefined {
    return this.#outcomeOf(nameOf(found))?.refusal;
  }

  /** With a refusal, nobody waits for this key until one of its renderings can be shared. */
  remember({ name, isStale }: Flight, refusal: Reason | undefined): void {
    if (!refusal && !this.isStoreRemote) return void this.#outcomes.delete(name);
    this.#outcomes.set(name, { refusal, at: performance.now(), number: ++this.latest, isStale });
  }

  /** Its entry is in the store, or could not be saved. */
  land(flight: Flight, hasFailed: boolean): void {
    const refusal = this.#outcomeOf(flight.name)?.refusal;
    this.remember(flight, refusal);
    this.#end(flight, hasFailed || refusal !== undefined);
  }

  /** Sends those who wait on their way. Without a refusal, one of them takes the lead. */
  abandon(flight: Flight, refusal: Reason | undefined): void {
    if (refusal) this.remember(flight, refusal);
    flight.isAbandoned = true;
    this.#end(flight, refusal !== undefined);
    flight.share(undefined);
  }

  /** No more requests join the flight. */
  close(flight: Flight): void {
    if (this.#current.get(flight.name) === flight) this.#current.delete(flight.name);
  }

  #end(flight: Flight, isRefused: boolean): void {
    this.close(flight);
    flight.released ??= flight.lease?.release(isRefused);
    flight.lease = undefined;
  }

  #outcomeOf(name: string): Outcome | undefined {
    const outcome = this.#outcomes.peek(name);
    return outcome && performance.now() - outcome.at < MEMORY ? outcome : undefined;
  }
}

/** Personal requests go by themselves: their pages may be uncacheable where the anonymous one is not. */
function nameOf({ name, plan }: Finding): string {
  return plan.credential ? `personal ${name}` : name;
}
