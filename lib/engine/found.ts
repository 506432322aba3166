import { performance } from '../node/timers';
import { nameOf, type Entry, type Key, type Lookup } from '../stores/store';

/** The store's answer, and what held when it was asked. */
export interface Answer {
  lookup: Lookup;
  /** `InFlight.sequence`. */
  sequence: number;
  /** The versions of the sources that were following. */
  sourceVersions: readonly string[];
}

/** What the store's answer means for one caller. Times are milliseconds on the store's clock. */
export class Found {
  /** The entry, fresh or stale, if there is one that this caller may use. */
  readonly entry: Entry | undefined;
  /** How much longer the entry is fresh. Below 0, how long it has been stale. */
  readonly ttl: number;
  /** When the store answered. */
  readonly at: number;
  readonly checksum: Lookup['checksum'];
  readonly vary: Lookup['vary'];
  readonly sequence: number;
  readonly #sourceVersions: readonly string[];
  readonly #receivedAt = performance.now();

  constructor(
    readonly key: Key,
    { lookup, sequence, sourceVersions }: Answer,
    /** The caller's own conditions on an entry. */
    private readonly suits?: (entry: Entry) => boolean,
  ) {
    this.at = lookup.now;
    this.checksum = lookup.checksum;
    this.vary = lookup.vary;
    this.sequence = sequence;
    this.#sourceVersions = sourceVersions;
    this.entry = lookup.entry && this.mayUse(lookup.entry) ? lookup.entry : undefined;
    this.ttl = this.entry ? ttlOf(this.entry, lookup) : 0;
  }

  /** The key of this caller's variant. */
  get name(): string {
    return nameOf(this.key, this.vary);
  }

  /** Callers with the same one wait for each other. */
  get queue(): string {
    return this.name;
  }

  mayUse(entry: Entry): boolean {
    return this.isFollowed(entry) && (this.suits?.(entry) ?? true);
  }

  /** False if a source that the entry has read from is behind, or has another version by now. */
  isFollowed({ sourceVersions }: Entry): boolean {
    return sourceVersions?.every((it) => this.#sourceVersions.includes(it)) ?? true;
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
