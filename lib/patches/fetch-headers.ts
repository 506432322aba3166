// A Fetch adapter, such as that of Next.js, copies a request's headers into a `Headers` object, and the
// application then reads the copy. This patch tells which names are asked for.

/** Hears of every `Headers` object in the process. `get` reads that object without being reported. */
export type FetchHeadersWatcher = (name: string, get: (name: string) => string | null) => void;

type Getter = (this: Headers, ...args: unknown[]) => unknown;

const watchers = new Set<FetchHeadersWatcher>();

let isPatched = false;

export function watchFetchHeaders(watcher: FetchHeadersWatcher): void {
  // Node may have been started without Fetch.
  if (!isPatched && 'Headers' in globalThis) reportReads(Headers.prototype);
  isPatched = true;
  watchers.add(watcher);
}

export function unwatchFetchHeaders(watcher: FetchHeadersWatcher): void {
  watchers.delete(watcher);
}

function reportReads(prototype: Headers): void {
  const get = Reflect.get(prototype, 'get');
  for (const method of ['get', 'has']) {
    const original = Reflect.get(prototype, method) as Getter;
    // `Reflect.set` does not throw if the object is frozen.
    Reflect.set(prototype, method, function (this: Headers, ...args: unknown[]) {
      const result = original.apply(this, args);
      for (const watcher of watchers) watcher(String(args[0]).toLowerCase(), get.bind(this));
      return result;
    });
  }
}
