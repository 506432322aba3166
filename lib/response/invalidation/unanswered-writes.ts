import type { Engine } from '../../engine/engine';
import { clearTimeout, setTimeout } from '../../node/timers';

/** When to invalidate, in milliseconds after the client has left. */
const DELAYS = [1000, 10_000, 60_000];

/**
 * A handler whose client has left may commit its change and never answer. Nothing then tells when the commit
 * was, so its tags are invalidated several times. Returns the function to call if it answers after all.
 */
export function invalidateRepeatedly(engine: Engine, tags: string[]): () => void {
  function due(delay: number): void {
    if (delay === DELAYS.at(-1)) cancel();
    void engine.invalidator.invalidateOrReport(tags);
  }
  function cancel(): void {
    forget();
    for (const timer of timers) clearTimeout(timer);
  }
  const timers = DELAYS.map((delay) => setTimeout(due, delay, delay).unref());
  const forget = engine.untilClosed(cancel);
  return cancel;
}
