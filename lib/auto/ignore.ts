import { IGNORED } from '../engine/scope';
import { storage } from '../node/context';
import { isThenable } from '../node/promises';
import type { Method } from '../node/response';

/** `cache.ignore()`. */
export function ignore<Result>(work: () => Result): Result {
  const result = storage.run(IGNORED, work);
  // The query of Knex, Prisma or Mongoose runs only when it is awaited.
  if (isThenable(result) && !isPlainPromise(result)) {
    const then = result.then.bind(result) as Method;
    Reflect.set(result, 'then', (...args: unknown[]) => storage.run(IGNORED, then, ...args));
  }
  return result;
}

const isPlainPromise = (value: object): boolean => value.constructor.name === 'Promise';
