import { LRUCache } from 'lru-cache';
import { endingTag, isValid, randomEpoch, type Checksum, type Latest } from '../checksum';
import { logName } from '../hash';
import { advance, type Stamp } from '../stamp';
import { MOST_CHANGES, type Change } from '../store';

/** When each tag was last invalidated. An absent tag counts as invalidated at `floor`. */
export class TagLog {
  readonly #stamps: LRUCache<string, Latest>;
  /** The epoch and latest stamp. The same object until the next invalidation. */
  position: Checksum = { epoch: randomEpoch(), stamp: advance(0, Date.now() / 1000) };
  readonly start = this.position.stamp;
  floor = this.start;

  constructor(maxTags: number) {
    this.#stamps = new LRUCache({
      // Unlike `max`, `maxSize` preallocates nothing.
      maxSize: maxTags,
      sizeCalculation: () => 1,
      dispose: ({ hard, soft }, _tag, reason) => {
        if (reason === 'evict') this.floor = Math.max(this.floor, hard, soft);
      },
    });
  }

  latest(tags: readonly string[]): Latest {
    const latest = { hard: this.floor, soft: 0 };
    for (const tag of tags) {
      const stamps = this.#stamps.peek(logName(tag));
      if (!stamps) continue;
      latest.hard = Math.max(latest.hard, stamps.hard);
      latest.soft = Math.max(latest.soft, stamps.soft);
    }
    return latest;
  }

  endingTag(checksum: Checksum, tags: readonly string[]): string | undefined {
    const stamped = tags.flatMap((tag) => {
      const stamps = this.#stamps.peek(logName(tag));
      return stamps ? { tag, ...stamps } : [];
    });
    return endingTag(checksum, { epoch: this.position.epoch, floor: this.floor }, stamped);
  }

  /** Returns `undefined` if they are too many, or are not all known. */
  changesSince(since: Checksum): Change[] | undefined {
    if (!isValid(since, this.position.epoch, this.floor)) return undefined;
    const changes: Change[] = [];
    // The latest come first, since nothing but `invalidate` changes the order.
    for (const [name, { hard, soft }] of this.#stamps) {
      if (Math.max(hard, soft) <= since.stamp) break;
      if (changes.push({ name, isSoft: hard <= since.stamp }) > MOST_CHANGES) return undefined;
    }
    return changes;
  }

  invalidate(tags: readonly string[], isSoft: boolean): void {
    const stamp = this.#tick();
    for (const name of tags.map(logName)) {
      const hard = isSoft ? (this.#stamps.peek(name)?.hard ?? 0) : stamp;
      this.#stamps.set(name, { hard, soft: isSoft ? stamp : 0 });
    }
  }

  clear(): void {
    this.floor = this.#tick();
  }

  #tick(): Stamp {
    const { epoch, stamp } = this.position;
    this.position = { epoch, stamp: advance(stamp, Date.now() / 1000) };
    return this.position.stamp;
  }
}
