import type { Forward } from '../http/headers/cache-status';
import { fitsUpstream } from '../http/header-edits';
import { performance } from '../node/timers';
import type { Checksum } from '../stores/checksum';
import { nameOf, type Entry, type Lookup } from '../stores/store';
import type { Plan } from './resolve-policy';

/** What a lookup means for one request. Times are milliseconds on the store's clock. */
export class Finding {
  /** The entry, fresh or stale, if this request may have it. */
  readonly entry: Entry | undefined;
  /** How long the entry is still fresh. Below 0, how long it has been stale. */
  readonly ttl: number;
  readonly checksum: Checksum;
  /** When the store answered. */
  readonly at: number;
  readonly #answeredAt = performance.now();
  readonly #lookup: Lookup;

  constructor(
    readonly plan: Plan,
    lookup: Lookup,
    /** The number of the flights' latest outcome when the store was asked. */
    readonly askedAfter: number,
  ) {
    const { entry, now } = lookup;
    this.#lookup = lookup;
    this.at = now;
    this.checksum = lookup.checksum;
    this.entry = entry && this.mayHave(entry) ? entry : undefined;
    this.ttl = this.entry ? ttlOf(this.entry, lookup) : 0;
  }

  /** The request headers that tell the key's variants apart, as far as the store knows. */
  get vary(): readonly string[] {
    return this.#lookup.vary;
  }

  /** What the requests for this same entry have in common. */
  get name(): string {
    return nameOf(this.plan.key, this.vary);
  }

  get hasRoom(): boolean {
    return this.#lookup.hasRoom;
  }

  get isSoftened(): boolean {
    return this.#lookup.softenedAt !== undefined;
  }

  get forward(): Forward {
    if (this.plan.isForced) return 'request';
    if (this.entry) return 'stale';
    return this.vary.length > 0 ? 'vary-miss' : 'uri-miss';
  }

  mayHave(entry: Entry): boolean {
    return (entry.isPublic || !this.plan.credential) && fitsUpstream(entry, this.plan.res);
  }

  now(): number {
    return this.at + this.#elapsed();
  }

  ttlNow(): number {
    return this.ttl - this.#elapsed();
  }

  #elapsed(): number {
    return Math.floor(performance.now() - this.#answeredAt);
  }
}

/** How long an entry that was looked up is still fresh. */
export function ttlOf(
  { bornAt, expiresAt }: Entry,
  { now, softenedAt = Infinity }: Lookup,
): number {
  // A clock that is set back must not make an entry fresh that never was.
  return Math.min(expiresAt - Math.max(bornAt, now), softenedAt - now);
}
