import type { TagstampError } from '../../../errors';
import { performance, sleep } from '../../../node/timers';
import type { Connection, Work } from './connection';

/** Between two probes of a server that fails at once. */
const PAUSE = 100;

const LEAST_PATIENCE = 1000;

/** Keeps calls away from a server that has failed, and finds out by itself when it is back. */
export class Breaker {
  /** The latest failure, for as long as the breaker is open. */
  #failure: TagstampError | undefined;
  #isSilent = false;
  #trips = 0;

  constructor(
    readonly connection: Connection,
    /** Something small that fails as the real calls would. */
    readonly probe: Work<unknown>,
    /** What has to succeed, in the usual time, before the breaker closes. */
    readonly restore: () => Promise<unknown> = () => connection.run(probe),
  ) {}

  /** Whether a call would only wait in vain. Where Redis merely refuses, trying costs nothing. */
  get isHopeless(): boolean {
    return this.#failure !== undefined && (this.#isSilent || !this.connection.isReady);
  }

  /** Throws the latest failure while the breaker is open. */
  requireClosed(): void {
    if (this.#failure) throw this.#failure;
  }

  trip(error: unknown): void {
    this.#trips += 1;
    const wasClosed = !this.#failure;
    if (error !== this.#failure) this.#note(error);
    if (wasClosed) void this.#recover();
  }

  #note(error: unknown): void {
    this.#failure = error as TagstampError;
    this.#isSilent = isTimeout(error) && this.connection.isReady;
  }

  async #recover(): Promise<void> {
    const since = performance.now();
    while (!this.connection.isClosing) {
      // An unanswered probe stays in the client's queue, so they get rarer as the outage lasts.
      const patience = Math.max(LEAST_PATIENCE, (performance.now() - since) / 10);
      let hasAnswered = false;
      try {
        await this.connection.probe(this.probe, Math.max(patience, this.connection.timeout));
        [hasAnswered, this.#isSilent] = [true, false];
        const trips = this.#trips;
        await this.restore();
        if (trips === this.#trips) return void (this.#failure = undefined);
      } catch (error) {
        this.#note(error);
        if (isTimeout(error) && !hasAnswered) await this.connection.reroute();
        else await sleep(PAUSE, { ref: false });
      }
    }
  }
}

function isTimeout(error: unknown): boolean {
  return (error as TagstampError).code === 'TAGSTAMP_STORE_TIMEOUT';
}
