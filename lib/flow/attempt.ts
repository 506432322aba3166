import type { Awaitable } from '../stores/store';

/** Like `Promise.try(work).then(next, otherwise)`, but with no promise unless `work` makes one. */
export function attempt<T>(
  work: () => Awaitable<T>,
  next: (result: T) => Awaitable<void>,
  otherwise: (error: unknown) => Awaitable<void>,
): Awaitable<void> {
  let result: Awaitable<T>;
  try {
    result = work();
  } catch (error) {
    return otherwise(error);
  }
  return result instanceof Promise ? result.then(next, otherwise) : next(result);
}
