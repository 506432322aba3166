import { AsyncLocalStorage } from 'node:async_hooks';

/** Holds what `engine/scope.ts` puts there. It costs nothing until the first scope runs in it. */
export const storage = new AsyncLocalStorage<object | undefined>();

/** For the cache's own work, which is no part of any rendering. */
export function outsideScope<Result>(work: () => Result): Result {
  return storage.getStore() ? storage.run(undefined, work) : work();
}
