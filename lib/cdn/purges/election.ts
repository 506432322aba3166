import { Checkpoints } from '../../engine/checkpoints';
import type { Checksum } from '../../stores/checksum';
import { isHolder, type Lease } from '../../stores/lease';
import type { Store } from '../../stores/store';
import { tried } from '../../util';

/** Of the record, and of the surrogate keys. docs/redis-format.md describes both. */
const FORMAT = 1;

/** A target without a record is purged as a whole, so one that nobody uses may be forgotten. */
const RECORD_LIFETIME = 7 * 24 * 3600 * 1000;

/** What the process that purges a target tells the others, and its successor. */
export interface Standing {
  /** Only processes of this version give pages to the CDN. */
  version: string;
  checkpoint: Checksum | undefined;
  /** False while purges fail, or cannot be known. */
  isUp: boolean;
}

/** Chooses the one process that purges a target, among those that share a store. */
export class Election {
  readonly #name: string;
  readonly #records: Checkpoints;
  #lease: Lease | undefined;
  #hasJustStarted = true;

  constructor(
    readonly store: Store,
    targetId: string,
    readonly version: string,
  ) {
    this.#name = `cdn ${FORMAT} ${targetId}`;
    this.#records = new Checkpoints(store, RECORD_LIFETIME);
  }

  /** Takes or renews the lead, if it can be had, and reads what the leader has last published. */
  async hold(): Promise<{ isLeader: boolean; standing: Standing | undefined }> {
    const { leases, clock } = this.store;
    if (!leases) return { isLeader: true, standing: undefined };
    // With 0, nothing but the next call renews the lease.
    let claim = await leases.claim(this.#name, clock.position, 0);
    const standing = await this.#load();
    // A new version takes over at once, since the CDN may have every page and send it no request.
    const isNew = this.#hasJustStarted && standing?.version !== this.version;
    if (isNew && standing && isHolder(claim))
      claim = await leases.claim(this.#name, clock.position, 0, claim);
    this.#lease = claim === 'refused' || isHolder(claim) ? undefined : claim;
    this.#hasJustStarted = isNew && !this.#lease;
    return { isLeader: this.#lease !== undefined, standing };
  }

  publish(standing: Standing): Promise<void> {
    const position = JSON.stringify(standing);
    return this.#records.save(this.#name, { position, environment: undefined });
  }

  async resign(): Promise<void> {
    await this.#lease?.release(false);
  }

  async #load(): Promise<Standing | undefined> {
    const record = await this.#records.load(this.#name);
    return record && tried(() => JSON.parse(record.position) as Standing);
  }
}
