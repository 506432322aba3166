import { clearInterval, setInterval } from '../../../node/timers';
import type { State } from './calls';

/** How far the clocks of two servers may differ. */
const SKEW = 2000;

/** A process that has gone quiet after a write looks at the log this often, this many times. */
const [FOLLOW_UP, FOLLOW_UPS] = [5000, 12];

/** A deposed primary confirms invalidations that its successor never hears of. This notices it. */
export class LastWrite {
  #written: State | undefined;
  #timer: NodeJS.Timeout | undefined;
  #followUps = 0;

  constructor(readonly look: () => void) {}

  note(state: State): void {
    this.#written = state;
    this.#followUps = FOLLOW_UPS;
    this.#timer ??= setInterval(() => {
      if (--this.#followUps === 0) this.stop();
      this.look();
    }, FOLLOW_UP).unref();
  }

  /** Whether another primary's log had begun by then, and so has entries that the write missed. */
  isLostTo({ server, start }: State): boolean {
    const written = this.#written;
    return written !== undefined && written.server !== server && written.now + SKEW >= start;
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
