import type { Checksum } from '../../checksum';
import type { Stamp } from '../../stamp';

/** The log's changes since an earlier position. */
interface LogChanges {
  checksum: Checksum;
  floor: Stamp;
  /** Absent if there were too many, or the epoch changed. */
  changes: { name: string; stamp: Stamp }[] | undefined;
}

const MOST_NAMES = 20_000;

/** A local copy of the tag log's recent changes, hard and soft alike. */
export class Mirror {
  /** The same object until the log changes. */
  position: Checksum = { epoch: 0, stamp: 0 };
  /** `#stamps` has every change after this stamp. */
  #floor: Stamp = 0;
  /** The oldest first. */
  readonly #stamps = new Map<string, Stamp>();

  /** False for a position that is older than those changes. */
  isUntouched(names: readonly string[], since: Checksum): boolean {
    if (since === this.position) return true;
    if (since.epoch !== this.position.epoch || since.stamp < this.#floor) return false;
    return names.every((name) => (this.#stamps.get(name) ?? 0) <= since.stamp);
  }

  /** Sets the first position. After that, only `update` moves it. */
  start(position: Checksum): void {
    if (this.position.epoch === 0) this.#restart(position);
  }

  /** Applies the changes that were requested at position `from`. */
  update(from: Checksum, { checksum, floor, changes }: LogChanges): void {
    const { epoch, stamp } = this.position;
    if (checksum.epoch === epoch && checksum.stamp <= stamp) return;
    const isContiguous = checksum.epoch === epoch && from.epoch === epoch && from.stamp <= stamp;
    if (!changes || !isContiguous) return this.#restart(checksum);

    this.position = checksum;
    this.#floor = Math.max(this.#floor, floor);
    for (const change of changes) {
      this.#stamps.delete(change.name);
      this.#stamps.set(change.name, change.stamp);
    }
    if (this.#stamps.size > MOST_NAMES) this.#forgetOldest();
  }

  #restart(position: Checksum): void {
    this.position = position;
    this.#floor = position.stamp;
    this.#stamps.clear();
  }

  /** A quarter at a time, since a `Map` is slow to find its first key after many deletions. */
  #forgetOldest(): void {
    for (const [name, stamp] of this.#stamps) {
      if (this.#stamps.size <= MOST_NAMES * 0.75) return;
      this.#floor = Math.max(this.#floor, stamp);
      this.#stamps.delete(name);
    }
  }
}
