// Node's own timers and clock. An application's tests may fake the global ones, and a request must
// not wait for a test to advance those.
import perfHooks from 'node:perf_hooks';
import timers from 'node:timers';

type Method = (...args: unknown[]) => unknown;

/** Sinon and `node:test` fake the module's too, and may have done so already. */
function real<Name extends keyof typeof timers>(name: Name): (typeof timers)[Name] {
  const found = timers[name] as Method & { clock?: Record<string, Method> };
  // Sinon keeps the original. Any other fake must at least not outlast its test.
  const original = found.clock?.[`_${name}`] ?? (found.name === name ? found : undefined);
  const current: Method = (...args) => (timers[name] as Method)(...args);
  return (original ?? current) as (typeof timers)[Name];
}

export const setImmediate = real('setImmediate');
export const setTimeout = real('setTimeout');
export const clearTimeout = real('clearTimeout');
export const setInterval = real('setInterval');
export const clearInterval = real('clearInterval');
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
