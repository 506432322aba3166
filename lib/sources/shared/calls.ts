// What hooks in any driver need.
import { bindToScope, Scope } from '../../engine/scope';
import { outsideScope } from '../../node/context';
import { isThenable } from '../../node/promises';
import type { Method } from '../../node/response';
import { FAILED } from './verdicts';

/** Every copy of this package in the process knows it, as after a hot reload. */
const OWN = Symbol.for('tagstamp own client');

/** The hooks skip the source's own connections. */
export function leaveAlone(client: object): void {
  Reflect.set(client, OWN, true);
}

export function isLeftAlone(client: object): boolean {
  return OWN in client;
}

export type Ended = (hasFailed: boolean, result?: unknown) => void;

/** Calls a method that takes a callback, or else returns a promise. */
export function callAndWatch(method: Method, args: readonly unknown[], ended: Ended): unknown {
  const watched = (callback: Method): Method =>
    bindToScope(function (this: unknown, ...results) {
      ended(Boolean(results[0]), results[1]);
      return callback.apply(this, results);
    });
  const result = method(...args.map((arg) => (isFunction(arg) ? watched(arg) : arg)));
  if (!isThenable(result)) return result;
  return result.then(
    (value) => (ended(false, value), value),
    (error: unknown) => {
      ended(true);
      throw error;
    },
  );
}

/**
 * Calls a method that opens a connection, or takes one from a pool. A pool calls back from whichever request
 * has freed one. And a socket's events would for ever run in the rendering that has opened it.
 */
export function callConnect(
  connect: Method,
  args: readonly unknown[],
  isAwaited: boolean,
): unknown {
  const scope = Scope.current();
  const connected = isAwaited ? scope?.expect('it was waiting for a connection') : undefined;
  return callAndWatch(
    (...bound) => outsideScope(() => connect(...bound)),
    args,
    (hasFailed) => {
      connected?.();
      if (hasFailed && scope?.sources.length) scope.markAsUntracked(FAILED);
    },
  );
}

export function isFunction(value: unknown): value is Method {
  return typeof value === 'function';
}
