import type { Source, SourceHost, SourceState } from '../../engine/source';
import { TagstampError } from '../../errors';
import { performance } from '../../node/timers';
import type { Poller } from './poller';

const noUnseenReads = (): undefined => undefined;

/** A source that follows its database with a `Poller`. */
export abstract class PolledSource implements Source {
  abstract readonly kind: string;
  /** When the hooks were in place, by `performance.now()`. */
  protected hookedAt = -Infinity;
  /** Present once the source belongs to a cache. */
  #poller: Poller | undefined;
  #isClosed = false;

  /** Hooks the driver for a cache. */
  protected abstract follow(host: SourceHost): Poller;

  /** Present if the application reads in a way that the hooks cannot see. Says how, and what to do. */
  protected readonly unseenReads: () => string | undefined = noUnseenReads;

  get version(): string | undefined {
    this.wake();
    return this.versionAt(performance.now());
  }

  get state(): SourceState {
    const state = this.#poller?.state ?? 'idle';
    return state !== 'closed' && this.unseenReads() ? 'blind' : state;
  }

  get isStarting(): boolean {
    return this.#poller?.source.version === undefined;
  }

  blindSpotSince(time: number): string | undefined {
    if (this.#isClosed) return 'The source has been closed.';
    if (time < this.hookedAt) return 'The source had yet to find its driver.';
    const explanation = this.unseenReads();
    if (!explanation) return undefined;
    const message = `No response is stored. ${explanation}`;
    this.#poller?.host.events.errorOnce(new TagstampError('TAGSTAMP_UNTRACKED_SQL', message));
    return explanation;
  }

  versionAt(arrival: number): string | undefined {
    return this.#poller?.isFollowingAt(arrival) ? this.#poller.source.version : undefined;
  }

  wake(): void {
    this.#poller?.wake();
  }

  caughtUp(arrival: number): Promise<void> | undefined {
    return this.#poller?.caughtUp(arrival);
  }

  start(host: SourceHost): void {
    if (this.#poller) {
      const message = `A source in sources belongs to a cache already. Call ${this.kind}() for each.`;
      throw new TagstampError('TAGSTAMP_INVALID_OPTION', message);
    }
    this.#poller = this.follow(host);
    this.wake();
  }

  /** Resolves when all earlier commits have been invalidated, or the poll for that has failed. */
  protected async catchUp(): Promise<void> {
    await this.#poller?.catchUp();
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#poller?.close();
  }
}
