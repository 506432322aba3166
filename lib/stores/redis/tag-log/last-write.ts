import { clearInterval, setInterval } from '../../../node/timers';
import type { State } from './calls';

/** The allowed clock skew between servers. */
const SKEW = 2000;

/** After a write, check the log at this interval, this many times, even if idle. */
const [FOLLOW_UP, FOLLOW_UPS] = [5000, 12];

/** Detects an invalidation that the old primary acknowledged during a failover, and so was lost. */
export class LastWrite {
  #written: State | undefined;
  #timer: NodeJS.Timeout | undefined;
  #followUps = 0;

  constructor(readonly checkLog: () => void) {}

  record(state: State): void {
    this.#written = state;
    this.#followUps = FOLLOW_UPS;
    this.#timer ??= setInterval(() => {
      if (--this.#followUps === 0) this.stop();
      this.checkLog();
    }, FOLLOW_UP).unref();
  }

  /** True if another primary's log predates our last write, and so has missed that write. */
  isLostTo({ server, start }: State): boolean {
    const written = this.#written;
    return written !== undefined && written.server !== server && written.now + SKEW >= start;
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
