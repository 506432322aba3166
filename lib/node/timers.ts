// Node's own timers and clock. An application's tests may fake the global ones, and a request must
// not wait for a test to advance those.
import perfHooks from 'node:perf_hooks';
import timers from 'node:timers';
import { NATIVE_PROMISE } from './promises';
import type { Method } from './response';

/** Sinon and `node:test` fake the module's too, and may have done so already. */
function real<Name extends keyof typeof timers>(name: Name): (typeof timers)[Name] {
  const found = timers[name] as Method;
  // Sinon keeps the original on its clock.
  const kept = (found as { clock?: Record<string, unknown> }).clock?.[`_${name}`];
  // If the original cannot be had, look the function up for each call, so that a fake is not kept.
  const original = kept ?? (found.name === name ? found : undefined);
  const current: Method = (...args) => (timers[name] as Method)(...args);
  return (original ?? current) as (typeof timers)[Name];
}

export const setImmediate = real('setImmediate');
export const setTimeout = real('setTimeout');
export const clearTimeout = real('clearTimeout');
export const setInterval = real('setInterval');
export const clearInterval = real('clearInterval');
/** False if a fake was in place when this module was loaded, and hid the original. */
export const isSetImmediateReal = setImmediate.name === 'setImmediate';
export const { performance } = perfHooks;

/** Like `queueMicrotask`, which is faked too. Bluebird's `Promise` would use a global timer. */
export function soon(task: () => unknown): void {
  void NATIVE_PROMISE.then(task);
}

export function sleep(milliseconds: number, { ref = true } = {}): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, milliseconds);
    if (!ref) timer.unref();
  });
}

/** Settles as `promise` does, or resolves with `late` after so many milliseconds. */
export function within<Result, const Late>(
  milliseconds: number,
  promise: PromiseLike<Result>,
  late: Late,
): Promise<Result | Late> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, Math.max(0, milliseconds), late);
    void Promise.resolve(promise)
      .then(resolve, reject)
      .then(() => clearTimeout(timer));
  });
}
