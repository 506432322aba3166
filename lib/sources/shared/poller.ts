import type { SourceHost, SourceState } from '../../engine/source';
import type { TagstampError } from '../../errors';
import { outsideScope } from '../../node/context';
import { clearInterval, clearTimeout, performance, setInterval } from '../../node/timers';
import { setTimeout } from '../../node/timers';

// Times are milliseconds, by `performance.now()`.

/** A request is given entries only if every write from this long before its arrival is invalidated. */
export const LONGEST_DELAY = 1000;

const INTERVAL = 250;

/** Polling stops when the source has not been needed for so long. */
const IDLE_TIME = 30_000;

/** The longest that requests wait for one poll. */
const LONGEST_WAIT = 5000;

/** After so many slow polls in a row that requests have waited for, none waits for so long. */
const [FRUITLESS_WAITS, PAUSE] = [3, 30_000];

/** Waits are counted in ticks of a timer, so that a blocked event loop does not use them up. */
const TICK = 50;

/** Being behind is reported after so many seconds, which are counted in the same way. */
const REPORTED_AFTER = 3;

const SLOW =
  'Its polls take more than a second. The database, a pooler or this process is overloaded, or the connection hangs';

/** What a source does for its `Poller`. */
export interface Polled {
  /** That of the source, as of the latest poll that has succeeded. */
  readonly version: string | undefined;
  /**
   * Invalidates what has changed, and returns the time up to which it has. If `isThorough`, that must be
   * no earlier than the call.
   */
  poll(isThorough: boolean): Promise<number>;
  /** Runs after a poll, while nobody waits. It must not reject. */
  tidy(): Promise<void>;
  /** Ends a poll that is under way. */
  disconnect(): Promise<void>;
  /** Releases what only polling needs. */
  rest(): Promise<void>;
  /** For when the source has been behind for some seconds. */
  explain(cause: unknown): TagstampError;
}

/** Keeps a source following its database while it is needed, and knows how far behind it is. */
export class Poller {
  #followedAt = -Infinity;
  #neededAt = performance.now();
  /** Present while polls fail. */
  #failure: { cause: unknown } | undefined;
  #latency = 0;
  #mode: 'idle' | 'polling' | 'closed' = 'idle';
  /** Resolves when all polls so far, and the tidying after them, have ended. */
  #busy = Promise.resolve();
  /** The poll that has been sent. */
  #current: Promise<void> | undefined;
  /** The poll that has been asked for, and has not been sent. */
  #next: Promise<void> | undefined;
  #isThorough = false;
  /** Resolves with false if requests have waited in vain for the poll that is under way. */
  #wait: Promise<boolean> | undefined;
  #fruitlessWaits = 0;
  #pausedUntil = -Infinity;
  #timer: NodeJS.Timeout | undefined;
  #watchdog: NodeJS.Timeout | undefined;
  #secondsBehind = 0;

  constructor(
    readonly host: SourceHost,
    readonly source: Polled,
  ) {}

  get state(): SourceState {
    if (this.#failure && this.#mode !== 'closed') return 'failing';
    if (this.#mode !== 'polling') return this.#mode;
    return this.isFollowingAt(performance.now()) ? 'following' : 'late';
  }

  isFollowingAt(arrival: number): boolean {
    return arrival - this.#followedAt < LONGEST_DELAY;
  }

  /** Starts polling, or keeps it going. */
  wake(): void {
    this.#neededAt = performance.now();
    if (this.#mode === 'idle') void this.catchUp();
  }

  /** Nothing is served until the poll that is under way has ended. */
  suspend(): void {
    this.#followedAt = -Infinity;
  }

  /** Resolves when all earlier commits have been invalidated, or the poll for that has failed. */
  catchUp(): Promise<void> {
    this.#isThorough = true;
    return this.#pollNext();
  }

  /**
   * Present if the source is behind for a request, and may soon not be. A request that waits adds no load,
   * which is what lets an overloaded process or pooler get a poll through.
   */
  caughtUp(arrival: number): Promise<void> | undefined {
    this.wake();
    const isWorthIt = (): boolean =>
      !this.isFollowingAt(arrival) &&
      !this.#failure &&
      this.#mode !== 'closed' &&
      arrival >= this.#pausedUntil;
    if (!isWorthIt()) return undefined;
    // The first poll may have been sent too early for this request.
    return this.#waitForPoll().then(async (hasEnded) => {
      if (hasEnded && isWorthIt()) await this.#waitForPoll();
    });
  }

  async close(): Promise<void> {
    this.#stop('closed');
    await Promise.all([this.#busy, this.source.disconnect()]);
    this.suspend();
    await this.source.rest();
  }

  #waitForPoll(): Promise<boolean> {
    const poll = this.#current ?? this.catchUp();
    // A slow poll may be queued behind our own queries, and then only a longer wait lets the next one through.
    let ticks = Math.min(Math.max(LONGEST_DELAY, 2 * this.#latency), LONGEST_WAIT) / TICK;
    return (this.#wait ??= outsideScope(
      () =>
        new Promise((resolve) => {
          const timer = setInterval(() => --ticks <= 0 && end(false), TICK);
          function end(hasEnded: boolean): void {
            clearInterval(timer);
            resolve(hasEnded);
          }
          void poll.then(() => end(true));
        }),
    ));
  }

  #pollNext(): Promise<void> {
    if (this.#mode === 'closed') return this.#busy;
    return (this.#next ??= outsideScope(() => {
      this.#start();
      const poll: Promise<void> = this.#busy.then(() => this.#poll(poll));
      this.#busy = poll.then(() => this.#afterPoll());
      return poll;
    }));
  }

  async #poll(self: Promise<void>): Promise<void> {
    const [isThorough, start] = [this.#isThorough, performance.now()];
    this.#current = self;
    this.#next = undefined;
    this.#isThorough = false;
    clearTimeout(this.#timer);
    try {
      if (this.#mode !== 'closed') this.#followedAt = await this.source.poll(isThorough);
      this.#failure = undefined;
      this.#noteLatency(performance.now() - start);
      if (this.isFollowingAt(performance.now())) this.#secondsBehind = 0;
    } catch (cause) {
      this.#failure = { cause };
      this.suspend();
    }
    this.#current = this.#wait = undefined;
  }

  /** If polls stay slow while requests hold back, the requests are not the cause, and should not wait. */
  #noteLatency(latency: number): void {
    this.#latency = latency;
    if (latency < LONGEST_DELAY) {
      this.#fruitlessWaits = 0;
      this.#pausedUntil = -Infinity;
    } else if (this.#wait && ++this.#fruitlessWaits === FRUITLESS_WAITS) {
      this.#fruitlessWaits = 0;
      this.#pausedUntil = performance.now() + PAUSE;
    }
  }

  async #afterPoll(): Promise<void> {
    if (this.state === 'following') await this.source.tidy();
    if (this.#mode === 'closed' || this.#next) return;
    if (
      this.host.events.hasListener('invalidate') ||
      performance.now() - this.#neededAt < IDLE_TIME
    ) {
      // All processes poll at the same moments, so that a page is not invalidated by each in turn.
      const delay = INTERVAL - (Date.now() % INTERVAL);
      this.#timer = setTimeout(() => void this.#pollNext(), delay).unref();
      return;
    }
    this.#stop('idle');
    this.suspend();
    await this.source.rest();
  }

  #start(): void {
    if (this.#mode !== 'idle') return;
    this.#mode = 'polling';
    // After an idle time, a poll is worth waiting for, and its failure worth a report.
    this.#failure = undefined;
    this.#secondsBehind = 0;
    this.#watchdog = setInterval(() => this.#watch(), 1000).unref();
  }

  #stop(mode: 'idle' | 'closed'): void {
    this.#mode = mode;
    clearTimeout(this.#timer);
    clearInterval(this.#watchdog);
  }

  /** Reports once that the source is behind. A new application has that long to install it. */
  #watch(): void {
    if (this.state === 'following' || ++this.#secondsBehind !== REPORTED_AFTER) return;
    this.host.events.error(
      this.source.explain(this.#failure ? this.#failure.cause : new Error(SLOW)),
    );
  }
}
