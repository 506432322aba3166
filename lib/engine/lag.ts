import { performance } from '../node/timers';
import type { Events } from '../observability/events';
import type { Checksum } from '../stores/checksum';
import { lastStampBefore, type Stamp } from '../stores/stamp';
import type { Store } from '../stores/store';

/** The readings of the clock are kept to this share of the lag, which bounds their number. */
const RESOLUTION = 1 / 64;

/**
 * The option `lag`. A handler whose data may be that far behind has in effect begun that much earlier.
 * So its entry gets the checksum of that earlier time, which any invalidation since then fails.
 */
export class Lag {
  /** By `at`, a `performance.now()` time, the tag log's clock had reached `stamp`. Oldest first. */
  #readings: { at: number; stamp: Stamp }[] = [];
  #epoch: number | undefined;
  /** True once the log has been replaced, as by a failover, and its last invalidations are unknown. */
  #hasLostLog = false;

  constructor(
    readonly store: Store,
    readonly milliseconds: number,
    events: Events,
  ) {
    // Stamps tell only the second of an invalidation. This notes when the process's own ones end.
    events.watch('invalidate', () => this.#note(store.clock.position));
  }

  /** The checksum of one lag and `more` milliseconds ago, or else an earlier one. `now` is the store's time. */
  before(current: Checksum, now: number, more = 0): Checksum {
    this.#note(current);
    const { position, start } = this.store.clock;
    const then = performance.now() - this.milliseconds - more;
    const reached = Math.max(
      this.#readings.findLast(({ at }) => at <= then)?.stamp ?? 0,
      lastStampBefore(now - this.milliseconds - more),
      this.#hasLostLog || position.epoch !== current.epoch ? 0 : start,
    );
    return reached < current.stamp ? { epoch: current.epoch, stamp: reached } : current;
  }

  #note({ epoch, stamp }: Checksum): void {
    if (epoch !== (this.#epoch ??= epoch)) {
      this.#epoch = epoch;
      this.#hasLostLog = true;
      this.#readings = [];
    }
    const readings = this.#readings;
    const last = readings.at(-1);
    if (last && last.stamp >= stamp) return;

    const [now, step] = [performance.now(), this.milliseconds * RESOLUTION];
    const at = Math.ceil(now / step) * step;
    if (last?.at === at) readings.pop();
    readings.push({ at, stamp });
    // Of those that are a lag old, only the newest is needed.
    while ((readings[1]?.at ?? Infinity) <= now - this.milliseconds) readings.shift();
  }
}
