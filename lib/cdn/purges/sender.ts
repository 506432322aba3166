import { messageOf, TagstampError } from '../../errors';
import { performance } from '../../node/timers';
import type { Events } from '../../observability/events';
import type { Target } from '../provider';
import { RateLimited } from '../providers/call';
import type { Batch } from './backlog';

/** The pauses after a failure, in milliseconds. Each is twice the one before. */
const [FIRST_PAUSE, LONGEST_PAUSE] = [250, 4000];

/** Calls one target, and backs off while that fails. */
export class Sender {
  readonly calls = { accepted: 0, failed: 0 };
  #pause = 0;
  #pausedUntil = 0;
  #isRateLimited = false;

  constructor(
    readonly target: Target,
    readonly events: Events,
  ) {}

  get isPausing(): boolean {
    return performance.now() < this.#pausedUntil;
  }

  /** Reports a failure, and rejects. */
  readonly send = async (batch: Batch): Promise<void> => {
    // The limit may allow only one call, and a batch is done only when all its calls are.
    if (this.#isRateLimited && this.#callsFor(batch).length > 1) batch.widen();
    try {
      for (const [keys, isSoft] of this.#callsFor(batch)) {
        await this.target.purge(keys, isSoft);
        this.calls.accepted += 1;
      }
    } catch (error) {
      this.#failed(error);
      throw error;
    }
    this.#pause = 0;
    this.#isRateLimited = false;
  };

  #callsFor({ keys }: Batch): [keys: string[], isSoft: boolean][] {
    const { keysPerCall, hasSoftPurge } = this.target;
    return [false, true].flatMap((isSoft) => {
      const own = [...keys.keys()].filter((key) => (hasSoftPurge && keys.get(key)) === isSoft);
      return chunks(own, keysPerCall).map((it): [string[], boolean] => [it, isSoft]);
    });
  }

  #failed(error: unknown): void {
    this.calls.failed += 1;
    this.#isRateLimited ||= error instanceof RateLimited;
    this.#pause = Math.min(2 * this.#pause || FIRST_PAUSE, LONGEST_PAUSE);
    const asked = error instanceof RateLimited ? error.pause : 0;
    const pause = Math.max(this.#pause, asked);
    this.#pausedUntil = performance.now() + pause;
    const message = `${this.target.name} was not purged. ${messageOf(error)}. The next try is in ${Math.ceil(pause / 1000)} s, and until one succeeds no page goes to the CDN.`;
    this.events.error(new TagstampError('TAGSTAMP_PURGE_FAILED', message));
  }
}

function chunks(all: readonly string[], size: number): string[][] {
  const length = Math.ceil(all.length / size);
  return Array.from({ length }, (_, index) => all.slice(index * size, (index + 1) * size));
}
