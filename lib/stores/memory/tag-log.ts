import { LRUCache } from 'lru-cache';
import { randomEpoch, type Checksum } from '../checksum';
import { advance, type Stamp } from '../stamp';

/** When each tag was last invalidated. A tag that is absent counts as invalidated at the floor. */
export class TagLog {
  readonly #stamps: LRUCache<string, Stamp>;
  #position: Checksum = { epoch: randomEpoch(), stamp: advance(0, Date.now() / 1000) };
  #floor = this.#position.stamp;

  constructor(maxTags: number) {
    this.#stamps = new LRUCache({
      // Unlike `max`, a size allocates nothing in advance.
      maxSize: maxTags,
      sizeCalculation: () => 1,
      dispose: (stamp, _tag, reason) => {
        if (reason === 'evict') this.#floor = Math.max(this.#floor, stamp);
      },
    });
  }

  /** The log's epoch and clock. It is the same object for as long as the clock stands still. */
  get position(): Checksum {
    return this.#position;
  }

  /** The stamp of the latest invalidation of any of the tags. */
  latest(tags: readonly string[]): Stamp {
    let latest = this.#floor;
    for (const tag of tags) latest = Math.max(latest, this.#stamps.peek(tag) ?? latest);
    return latest;
  }

  invalidate(tags: readonly string[]): void {
    const stamp = this.#tick();
    for (const tag of tags) this.#stamps.set(tag, stamp);
  }

  clear(): void {
    this.#floor = this.#tick();
  }

  #tick(): Stamp {
    const { epoch, stamp } = this.#position;
    this.#position = { epoch, stamp: advance(stamp, Date.now() / 1000) };
    return this.#position.stamp;
  }
}
