/**
 * Use this and not `instanceof Promise`: where Bluebird or zone.js has replaced the global `Promise`,
 * an async function's promise is no instance of it.
 */
export function isThenable<T>(value: T | PromiseLike<T>): value is PromiseLike<T> {
  return typeof (value as Partial<PromiseLike<T>> | null | undefined)?.then === 'function';
}
