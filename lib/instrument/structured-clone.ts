// V8 cannot clone a `Proxy`, and `req.headers` is one while a rendering is observed. Without this
// patch, `structuredClone(req.headers)` and posting the headers to a worker would throw.
import { types } from 'node:util';
import { MessagePort } from 'node:worker_threads';
import { patch, undoings } from './patch';

type Clone = (value: unknown, ...rest: unknown[]) => unknown;

/** Our proxies claim to have this key. */
export const IS_OURS = Symbol('tagstamp proxy');

let patchedAfter: number | undefined;

/** A call that works is left alone. One that fails on our proxy is repeated with a plain copy. */
export function allowCloning(): void {
  if (patchedAfter === undoings) return;
  patchedAfter = undoings;
  patch(globalThis, 'structuredClone', cloneOrRetry);
  patch(MessagePort.prototype, 'postMessage', cloneOrRetry);
}

function cloneOrRetry(clone: Clone, self: unknown, args: Parameters<Clone>): unknown {
  try {
    return clone.apply(self, args);
  } catch (error) {
    if ((error as Partial<Error> | undefined)?.name !== 'DataCloneError') throw error;
    const [value, ...rest] = args;
    return clone.call(self, withoutProxies(value, new Map()), ...rest);
  }
}

function shallowCopy(value: object): object {
  return Array.isArray(value) ? value.slice() : { ...value };
}

/** Copies arrays and ordinary objects, down to our proxies. `copies` keeps cycles finite. */
function withoutProxies(value: unknown, copies: Map<object, object>): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (types.isProxy(value)) return IS_OURS in value ? shallowCopy(value) : value;
  const isOrdinary = Object.prototype.toString.call(value) === '[object Object]';
  if (!Array.isArray(value) && (!isOrdinary || value instanceof MessagePort)) return value;

  const known = copies.get(value);
  if (known) return known;
  const copy = Array.isArray(value) ? [] : {};
  copies.set(value, copy);
  const fields = Object.entries(value).map(([key, it]) => [key, withoutProxies(it, copies)]);
  return Object.assign(copy, Object.fromEntries(fields));
}
