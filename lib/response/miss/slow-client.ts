import type { ServerResponse } from 'node:http';
import type { Computation } from '../../engine/coalescing/in-flight';
import type { Next, Stage, Write } from '../../node/intercept/interceptor';
import { clearInterval, setInterval } from '../../node/timers';

/** In milliseconds. */
const POLL_INTERVAL = 20;

/** After so many polls that find the client not reading, the rendering's waiters are released. */
const MOST_STALLS = 5;

/**
 * Keeps one slow client from delaying the requests that wait for its streamed rendering. While a
 * request in this process waits, `res.write` signals no backpressure, which buffers `maxBodyBytes` at
 * most. If the rendering stalls all the same, as when only other processes wait, it is abandoned.
 */
export class SlowClientGuard implements Stage {
  #timer: NodeJS.Timeout | undefined;
  #stalls = 0;
  /** True if the handler has been told to wait for `drain`. */
  #isPaused = false;
  /** True if backpressure has been hidden from the handler since the last poll. */
  #hasRunAhead = false;

  constructor(
    readonly res: ServerResponse,
    readonly rendering: Computation,
  ) {}

  write(name: Write, args: unknown[], next: Next): unknown {
    const result = next(name, args);
    // A serverless adapter's `write` may return nothing, which `pipe` takes for true.
    return name === 'write' ? this.#wrote(result !== false) : result;
  }

  /** Each `write` calls it. Call it too if the handler may wait for its client in another way. */
  startPolling(): void {
    this.#timer ??= setInterval(() => this.#poll(), POLL_INTERVAL).unref();
  }

  #wrote(hasRoom: boolean): boolean {
    if (!this.rendering.isRunning) return hasRoom;
    this.startPolling();
    this.#hasRunAhead = this.rendering.hasWaiters;
    this.#isPaused = !hasRoom && !this.#hasRunAhead;
    return hasRoom || this.#hasRunAhead;
  }

  #poll(): void {
    const { res, rendering } = this;
    if (!rendering.isRunning) return clearInterval(this.#timer);
    const isStalled = res.writableLength > 0 && !this.#hasRunAhead;
    this.#hasRunAhead = false;
    if (this.#isPaused && rendering.hasWaiters) {
      this.#isPaused = false;
      res.emit('drain');
    } else if (isStalled && ++this.#stalls >= MOST_STALLS) rendering.abandon();
  }
}
