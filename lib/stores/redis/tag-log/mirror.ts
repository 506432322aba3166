import type { Checksum } from '../../checksum';
import type { Stamp } from '../../stamp';

/** What the log has had since an earlier position. */
export interface News {
  checksum: Checksum;
  floor: Stamp;
  /** Absent where there were too many, or where the log is another. */
  changes: { name: string; stamp: Stamp }[] | undefined;
}

const MOST_NAMES = 20_000;

/**
 * The recent end of the log, in this process. It can tell that nothing has touched some names since
 * a position. It does not tell hard from soft, and for what it has forgotten it says no.
 */
export class Mirror {
  /** The same object for as long as the clock stands still. */
  position: Checksum = { epoch: 0, stamp: 0 };
  /** Every change after this stamp is here. */
  #floor: Stamp = 0;
  /** The oldest first. */
  readonly #stamps = new Map<string, Stamp>();

  isUntouched(names: readonly string[], since: Checksum): boolean {
    if (since === this.position) return true;
    if (since.epoch !== this.position.epoch || since.stamp < this.#floor) return false;
    return names.every((name) => (this.#stamps.get(name) ?? 0) <= since.stamp);
  }

  /** Gives a new mirror its first position. From then on, only news moves it. */
  start(position: Checksum): void {
    if (this.position.epoch === 0) this.#restart(position);
  }

  /** Takes the answer to a question that was asked at the position `from`. */
  update(from: Checksum, { checksum, floor, changes }: News): void {
    const { epoch, stamp } = this.position;
    if (checksum.epoch === epoch && checksum.stamp <= stamp) return;
    const isSeamless = checksum.epoch === epoch && from.epoch === epoch && from.stamp <= stamp;
    if (!changes || !isSeamless) return this.#restart(checksum);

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
