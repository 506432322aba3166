import type { TagstampError } from '../../../errors';
import { outsideScope } from '../../../node/context';
import { performance, sleep } from '../../../node/timers';
import type { Connection, Work } from './connection';
import { Refusal } from './errors';

/** Milliseconds between probes that fail without a timeout. */
const PROBE_INTERVAL = 100;

const MIN_PROBE_TIMEOUT = 1000;

/** Blocks calls to a server that has failed, and probes it until it recovers. */
export class CircuitBreaker {
  /** Set while the breaker is open. */
  #failure: TagstampError | undefined;
  #isTimingOut = false;
  #trips = 0;

  constructor(
    readonly connection: Connection,
    /** A key on that server. */
    readonly key: () => string,
    /** A cheap command that fails when real calls would. */
    readonly probe: Work<unknown>,
    /** Must succeed, within the normal timeout, before the breaker closes. */
    readonly restore: () => Promise<unknown> = () => connection.run(probe),
  ) {}

  /** True if a call would only time out. Error replies are fast, so they do not count. */
  get isUnreachable(): boolean {
    const { connection } = this;
    if (!this.#failure || connection.isStarting) return false;
    return this.#isTimingOut || !connection.isReady;
  }

  requireClosed(): void {
    if (this.#failure) throw this.#failure;
  }

  trip(error: unknown): void {
    this.#trips += 1;
    const wasClosed = !this.#failure;
    if (error !== this.#failure) this.#recordFailure(error);
    if (wasClosed) void outsideScope(() => this.#recover());
  }

  #recordFailure(error: unknown): void {
    this.#failure = error as TagstampError;
    this.#isTimingOut = isTimeout(error) && this.connection.isReady;
  }

  async #recover(): Promise<void> {
    const since = performance.now();
    while (!this.connection.isClosing) {
      // Unanswered probes pile up in the client's queue, so back off as the outage lasts.
      const timeout = Math.max(MIN_PROBE_TIMEOUT, (performance.now() - since) / 10);
      let hasAnswered = false;
      try {
        await this.connection.probe(this.probe, Math.max(timeout, this.connection.timeout));
        [hasAnswered, this.#isTimingOut] = [true, false];
        const trips = this.#trips;
        await this.restore();
        if (trips === this.#trips) return void (this.#failure = undefined);
      } catch (error) {
        this.#recordFailure(error);
        const isSilent = isTimeout(error) && !hasAnswered;
        // A cluster's client stays ready, and may fail at once for a node that is gone.
        const lacksNode =
          !isTimeout(error) && !(error instanceof Refusal) && this.connection.isReady;
        if (isSilent || lacksNode) await this.connection.reroute(this.key());
        if (!isSilent) await sleep(PROBE_INTERVAL, { ref: false });
      }
    }
  }
}

function isTimeout(error: unknown): boolean {
  return (error as TagstampError).code === 'TAGSTAMP_STORE_TIMEOUT';
}
