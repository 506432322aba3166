import type { Invalidator } from '../../engine/invalidator';
import { clearTimeout, setTimeout } from '../../node/timers';

/** When to invalidate, in milliseconds after the client has left. */
const DELAYS = [1000, 10_000, 60_000];

/**
 * A handler whose client has left may commit its change and never answer. Nothing then tells when
 * the commit was, so the write's tags are invalidated several times.
 */
export class UnansweredWrites {
  readonly #cancellers = new Set<() => void>();

  constructor(readonly invalidator: Invalidator) {}

  /** Returns the function to call if the handler answers after all. */
  add(tags: string[]): () => void {
    const timers = DELAYS.map((delay) => {
      const due = (): void => {
        if (delay === DELAYS.at(-1)) cancel();
        void this.invalidator.invalidateOrReport(tags);
      };
      return setTimeout(due, delay).unref();
    });
    const cancel = (): void => {
      this.#cancellers.delete(cancel);
      for (const timer of timers) clearTimeout(timer);
    };
    this.#cancellers.add(cancel);
    return cancel;
  }

  close(): void {
    for (const cancel of this.#cancellers) cancel();
  }
}
