import type { ServerResponse } from 'node:http';
import type { Method } from '../../node/response';
import { clearInterval, setInterval } from '../../node/timers';
import type { Flight } from './in-flight';

/** Between two looks at the connection, in milliseconds. */
const PAUSE = 20;

/** After so many looks that find the client holding the rendering up, nobody waits for it any more. */
const MOST_STALLS = 5;

/**
 * A handler that streams goes at the pace of its client. This keeps that pace from those who wait
 * for its rendering. While a request in this process waits, the handler is told to write on, which
 * costs `maxBodyBytes` at most. Where that is of no help, as for other processes, `giveUp` is called.
 */
export class SlowClientGuard {
  #timer: NodeJS.Timeout | undefined;
  #stalls = 0;
  /** Whether the handler has been told to wait for `drain`. */
  #isPaused = false;
  /** Whether it has been told to write on since the last look. */
  #hasRunAhead = false;

  constructor(
    readonly res: ServerResponse,
    readonly flight: Flight,
    readonly giveUp: () => void,
  ) {
    const write = res.write.bind(res) as Method;
    // A serverless adapter's `write` may return nothing, which `pipe` takes for true.
    const unblocking = (...args: unknown[]): boolean => this.#wrote(write(...args) !== false);
    res.write = unblocking;
  }

  /** Call it where the rendering may come to wait for the client in another way than by `write`. */
  watch(): void {
    this.#timer ??= setInterval(() => this.#look(), PAUSE).unref();
  }

  #wrote(hasRoom: boolean): boolean {
    if (!this.flight.isUnderWay) return hasRoom;
    this.watch();
    this.#hasRunAhead = this.flight.isAwaited;
    this.#isPaused = !hasRoom && !this.#hasRunAhead;
    return hasRoom || this.#hasRunAhead;
  }

  #look(): void {
    const { res, flight } = this;
    if (!flight.isUnderWay) return clearInterval(this.#timer);
    const isStalled = res.writableLength > 0 && !this.#hasRunAhead;
    this.#hasRunAhead = false;
    if (this.#isPaused && flight.isAwaited) {
      this.#isPaused = false;
      res.emit('drain');
    } else if (isStalled && ++this.#stalls >= MOST_STALLS) this.giveUp();
  }
}
