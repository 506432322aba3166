// Node's own timers and clock. An application's tests may fake the global ones, and a request must
// not wait for a test to advance those.
import perfHooks from 'node:perf_hooks';
import timers from 'node:timers';

export const { setImmediate, setTimeout, clearTimeout, setInterval, clearInterval } = timers;
export const { performance } = perfHooks;

/** The global `Promise` may be Bluebird, which runs its callbacks by a global timer. */
// eslint-disable-next-line @typescript-eslint/require-await -- an async function's promise is native
const RESOLVED = (async () => undefined)();

/** `queueMicrotask`, which is faked too. */
export function soon(task: () => unknown): void {
  void RESOLVED.then(task);
}

export function sleep(milliseconds: number, { ref = true } = {}): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, milliseconds);
    if (!ref) timer.unref();
  });
}
