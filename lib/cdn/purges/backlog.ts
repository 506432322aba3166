import { performance } from '../../node/timers';
import { isAsRecentAs, type Checksum } from '../../stores/checksum';
import { EVERYTHING } from '../keys';

/**
 * Each purge is repeated after so many milliseconds. The repeat catches a response that was on its way
 * to the CDN, and one that a part of the CDN has fetched from another part that was purged later.
 */
const REPEAT_AFTER = 2000;

/** Beyond so many batches that wait for their repeat, the newest takes in the rest. */
const MOST_BATCHES = 100;

/** A surrogate key, and whether a soft purge will do. */
export type Purge = readonly [key: string, isSoft: boolean];

/** Keys to purge together. */
export class Batch {
  readonly keys = new Map<string, boolean>();
  dueAt = 0;

  constructor(
    readonly mostKeys: number,
    /** With the earlier batches, it covers the tag log up to here. */
    public position?: Checksum,
  ) {}

  add(keys: Iterable<Purge>, position = this.position): void {
    for (const [key, isSoft] of keys) this.keys.set(key, isSoft && this.keys.get(key) !== false);
    if (this.keys.has(EVERYTHING) || this.keys.size > this.mostKeys) this.widen();
    this.position = position;
  }

  /** One key then stands for all. */
  widen(): void {
    this.keys.clear();
    this.keys.set(EVERYTHING, false);
  }
}

/** The purges that one target is owed. Whatever lies after `checkpoint` can be read from the tag log again. */
export class Backlog {
  /** What has not been sent once. Its position is how far the log has been read. */
  #unsent: Batch;
  #repeats: Batch[] = [];

  constructor(
    /** All invalidations up to here have been purged twice. Absent while everything is to be purged. */
    public checkpoint: Checksum | undefined,
    /** True if the latest try to read the log and to deliver has succeeded. */
    public isMoving: boolean,
    readonly mostKeys: number,
  ) {
    this.#unsent = new Batch(mostKeys, checkpoint);
  }

  get unsent(): Batch {
    return this.#unsent;
  }

  get size(): number {
    return this.#repeats.reduce((sum, { keys }) => sum + keys.size, this.#unsent.keys.size);
  }

  /**
   * Hands all that is due to `send`, and keeps it if that rejects. A repeat also waits for the checkpoints
   * of the caches that this target fetches from, since until then it may be given an old page again.
   */
  async deliver(
    inner: readonly (Checksum | undefined)[],
    send: (batch: Batch) => Promise<void>,
  ): Promise<void> {
    const isDue = ({ dueAt, position }: Batch): boolean =>
      dueAt <= performance.now() &&
      (!position || inner.every((it) => it && isAsRecentAs(it, position)));
    const due = this.#repeats.slice(0, this.#repeats.findLastIndex(isDue) + 1);
    const all = new Batch(this.mostKeys);
    for (const { keys } of [...due, this.#unsent]) all.add(keys);
    if (all.keys.size > 0) await send(all);

    this.#repeats.splice(0, due.length);
    this.checkpoint = due.at(-1)?.position ?? this.checkpoint;
    if (this.#unsent.keys.size > 0) this.#repeatUnsent();
  }

  #repeatUnsent(): void {
    const batch = this.#unsent;
    this.#unsent = new Batch(this.mostKeys, batch.position);
    if (this.#repeats.length === MOST_BATCHES) batch.add(this.#repeats.pop()?.keys ?? []);
    batch.dueAt = performance.now() + REPEAT_AFTER;
    this.#repeats.push(batch);
  }
}
