import type { IncomingMessage, ServerResponse } from 'node:http';

/**
 * Before V8 13 (Node 20 and 22), an object whose prototype has been changed gets a new hidden class
 * with each new property. Express changes the prototype of every request and response, so the inline
 * caches of all code that touches them, Node's included, miss every time.
 */
const NEEDS_DICTIONARIES = parseInt(process.versions.v8) < 13;

/**
 * On those versions, makes V8 keep the two as dictionaries, which is much faster than that. Deleting
 * a property other than the newest does it. The property is put back, so only speed is at stake.
 */
export function useDictionaries(req: IncomingMessage, res: ServerResponse): void {
  if (!NEEDS_DICTIONARIES) return;
  // Any property that Node sets early would do.
  deleteAndRestore(req, 'httpVersionMajor');
  deleteAndRestore(res, 'sendDate');
}

function deleteAndRestore<T extends object>(object: T, name: keyof T): void {
  if (!Object.hasOwn(object, name)) return;
  const value = object[name];
  if (Reflect.deleteProperty(object, name)) object[name] = value;
}

/**
 * A map for values that are soon deleted. V8 keeps a `Map`'s outgrown tables, and all that was in them,
 * until a full collection. A value that refers to a request would take it into the old generation.
 */
export class TransientMap<Key, Value> {
  readonly #boxes = new Map<Key, { value: Value | undefined }>();

  get size(): number {
    return this.#boxes.size;
  }

  *values(): Iterable<Value> {
    for (const { value } of this.#boxes.values()) yield value as Value;
  }

  get(key: Key): Value | undefined {
    return this.#boxes.get(key)?.value;
  }

  set(key: Key, value: Value): void {
    const box = this.#boxes.get(key);
    if (box) box.value = value;
    else this.#boxes.set(key, { value });
  }

  delete(key: Key): void {
    const box = this.#boxes.get(key);
    if (box) box.value = undefined;
    this.#boxes.delete(key);
  }
}

/** The stack frame that has called `callee`. Absent if `Error` is frozen. */
export function callerOf(callee: () => unknown): NodeJS.CallSite | undefined {
  // eslint-disable-next-line @typescript-eslint/unbound-method -- it is only put back
  const { stackTraceLimit, prepareStackTrace } = Error;
  const trace: { stack?: unknown } = {};
  Reflect.set(Error, 'stackTraceLimit', 1);
  Reflect.set(Error, 'prepareStackTrace', (_error: Error, frames: unknown) => frames);
  Error.captureStackTrace(trace, callee);
  const frames = trace.stack;
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
  return Array.isArray(frames) ? (frames[0] as NodeJS.CallSite | undefined) : undefined;
}
