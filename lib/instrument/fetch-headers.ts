// A Fetch adapter, such as that of Next.js, copies a request's headers into a `Headers` object, and the
// application then reads the copy. This patch tells which names are asked for.
import { patch } from './patch';
import { TransientMap } from './v8';

/** A call of `get` or `has` on any `Headers` object in the process. */
export interface FetchHeadersRead {
  name: string;
  value: string | null;
  /** All that the object holds. */
  entries(): readonly [string, string][];
}

export type FetchHeadersWatcher = (read: FetchHeadersRead) => void;

type Method = (name: string) => unknown;

/** `Headers.prototype.get` without the patch. */
let get: Method | undefined;

const watchers = new TransientMap<symbol, FetchHeadersWatcher>();

/** Returns a function that stops the watching. */
export function watchFetchHeaders(watcher: FetchHeadersWatcher): () => void {
  // Node may have been started without Fetch.
  if ('Headers' in globalThis) {
    get = patch(Headers.prototype, 'get', report);
    patch(Headers.prototype, 'has', report);
  }
  const id = Symbol();
  watchers.set(id, watcher);
  return () => watchers.delete(id);
}

function report(original: Method, headers: Headers, args: [string]): unknown {
  const result = original.apply(headers, args);
  if (watchers.size === 0) return result;
  const [name]: unknown[] = args;
  let entries: [string, string][] | undefined;
  const read: FetchHeadersRead = {
    name: String(name).toLowerCase(),
    value: get?.apply(headers, args) as string | null,
    entries: () => (entries ??= [...headers]),
  };
  for (const watcher of watchers.values()) watcher(read);
  return result;
}
