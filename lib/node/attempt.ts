import { AsyncResource } from 'node:async_hooks';
import type { Awaitable } from '../stores/store';
import { isThenable } from './thenable';

// eslint-disable-next-line @typescript-eslint/require-await -- an async function's promise is native
const NativePromise = (async () => undefined)().constructor;

/** Like `Promise.try(work).then(next, otherwise)`, but with no promise unless `work` makes one. */
export function attempt<T, Result = void>(
  work: () => Awaitable<T>,
  next: (result: T) => Awaitable<Result>,
  otherwise: (error: unknown) => Awaitable<Result>,
): Awaitable<Result> {
  let result: Awaitable<T>;
  try {
    result = work();
  } catch (error) {
    return otherwise(error);
  }
  if (!isThenable(result)) return next(result);
  if (Promise === NativePromise) return Promise.resolve(result).then(next, otherwise);
  // Bluebird and zone.js run the callbacks of many requests in the async context of one of them.
  return Promise.resolve(result).then(AsyncResource.bind(next), AsyncResource.bind(otherwise));
}

export function rethrow(error: unknown): never {
  throw error;
}
