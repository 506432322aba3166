// A Fetch adapter, such as that of Next.js, copies a request's headers into a `Headers` object, and the
// application then reads the copy. This patch tells which names are asked for.
import { TransientMap } from './v8';

/** A call of `get` or `has` on any `Headers` object in the process. */
export interface FetchHeadersRead {
  name: string;
  value: string | null;
  /** All that the object holds. */
  entries(): readonly [string, string][];
}

export type FetchHeadersWatcher = (read: FetchHeadersRead) => void;

const watchers = new TransientMap<symbol, FetchHeadersWatcher>();

let isPatched = false;

/** Returns a function that stops the watching. */
export function watchFetchHeaders(watcher: FetchHeadersWatcher): () => void {
  // Node may have been started without Fetch.
  if (!isPatched && 'Headers' in globalThis) reportReads(Headers.prototype);
  isPatched = true;
  const id = Symbol();
  watchers.set(id, watcher);
  return () => watchers.delete(id);
}

function reportReads(prototype: Headers): void {
  const get = Reflect.get(prototype, 'get');

  function apply(original: typeof get, headers: Headers, args: [string]): unknown {
    const result = original.apply(headers, args);
    if (watchers.size === 0) return result;
    const [name]: unknown[] = args;
    let entries: [string, string][] | undefined;
    const read: FetchHeadersRead = {
      name: String(name).toLowerCase(),
      value: get.apply(headers, args),
      entries: () => (entries ??= [...headers]),
    };
    for (const watcher of watchers.values()) watcher(read);
    return result;
  }

  for (const method of ['get', 'has']) {
    const original = Reflect.get(prototype, method) as typeof get;
    // `Reflect.set` does not throw if the object is frozen.
    Reflect.set(prototype, method, new Proxy(original, { apply }));
  }
}
