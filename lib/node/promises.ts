import { AsyncResource } from 'node:async_hooks';

/** The memory store answers synchronously, so that its hits wait for no promise. */
export type Awaitable<T> = T | Promise<T>;

/** Native even if Bluebird or zone.js has replaced the global `Promise`. */
// eslint-disable-next-line @typescript-eslint/require-await -- an async function's promise is native
export const NATIVE_PROMISE = (async () => undefined)();

export const isPromiseNative = (): boolean => Promise === NATIVE_PROMISE.constructor;

/** Use this in place of `instanceof Promise`, which fails if the global `Promise` has been replaced. */
export function isThenable<T>(value: T | PromiseLike<T>): value is PromiseLike<T> {
  return typeof (value as Partial<PromiseLike<T>> | null | undefined)?.then === 'function';
}

/** Like `Promise.try(work).then(next, otherwise)`, but synchronous unless `work` returns a promise. */
export function attempt<T, Result = void>(
  work: () => Awaitable<T>,
  next: (result: T) => Awaitable<Result>,
  otherwise: (error: unknown) => Awaitable<Result> = rethrow,
): Awaitable<Result> {
  let result: Awaitable<T>;
  try {
    result = work();
  } catch (error) {
    return otherwise(error);
  }
  if (!isThenable(result)) return next(result);
  if (isPromiseNative()) return Promise.resolve(result).then(next, otherwise);
  // Bluebird and zone.js run the callbacks of many requests in the async context of one of them.
  return Promise.resolve(result).then(AsyncResource.bind(next), AsyncResource.bind(otherwise));
}

function rethrow(error: unknown): never {
  throw error;
}
