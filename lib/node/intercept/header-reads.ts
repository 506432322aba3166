import type { IncomingMessage, ServerResponse } from 'node:http';
import { textOf, type Headers } from '../../http/fields';
import { watchFetchHeaders, type FetchHeadersRead } from '../../instrument/fetch-headers';
import { allowCloning, IS_OURS } from '../../instrument/structured-clone';
import { onClose } from '../connection';
import { LineReads } from './line-reads';
import { ReadTally } from './read-tally';

const READS = Symbol('tagstamp header reads');

type Observed = IncomingMessage & { [READS]: HeaderReads };

/** What code has read of a request's headers. */
export interface HeadersRead {
  names: Iterable<string>;
  /** True if it has copied them all, and so may have used any. */
  hasCopied: boolean;
}

type View = 'headers' | 'headersDistinct';

/**
 * Notes which of a request's headers are read. While it is running, `req.headers`, `headersDistinct`
 * and `rawHeaders` are proxies. While it is paused, they are the plain objects again, unless
 * `sinceArrival` needs them.
 */
export class HeaderReads implements ProxyHandler<object> {
  isPaused = false;
  /** True once all headers have been listed or copied, or `req.rawHeaders` has been read. */
  hasCopied = false;
  /** The same, also while paused. */
  wasEverCopied = false;
  /** Private, because `%o` prints a proxy's handler. */
  readonly #req: IncomingMessage;
  readonly #res: ServerResponse;
  #tally = new ReadTally();
  /** Takes no notice of `pause` and `forget`. */
  #sinceArrival: ReadTally | undefined;
  readonly #plain: Partial<Record<View, object>>;
  readonly #proxies: Partial<Record<View, object>> = {};
  readonly #lines: LineReads;
  #stopWatchingCopies: (() => void) | undefined;
  #endsOnClose = false;

  /** Starts observing. In a second cache middleware, it goes on from where the first has paused. */
  static start(req: IncomingMessage, res: ServerResponse): HeaderReads {
    const reads = HeaderReads.of(req) ?? new HeaderReads(req, res);
    reads.resume();
    return reads;
  }

  /** Call it before any other code has the request. It remains paused until `start`. */
  static onArrival(req: IncomingMessage, res: ServerResponse): void {
    if (HeaderReads.of(req)) return;
    const reads = new HeaderReads(req, res);
    reads.isPaused = true;
    reads.#sinceArrival = new ReadTally();
    reads.#lines.resume();
  }

  static of(req: IncomingMessage): HeaderReads | undefined {
    return (req as Partial<Observed>)[READS];
  }

  /** The request's headers, such that reading them does not count. */
  static plainHeadersOf(req: IncomingMessage): object {
    const reads = HeaderReads.of(req);
    return (reads && reads.#plain.headers) ?? req.headers;
  }

  /** Runs the cache's own code, whose reads do not count. */
  static unobserved<Result>(req: IncomingMessage, work: () => Result): Result {
    const reads = HeaderReads.of(req);
    if (!reads || reads.isPaused) return work();
    reads.pause();
    try {
      return work();
    } finally {
      reads.resume();
    }
  }

  private constructor(req: IncomingMessage, res: ServerResponse) {
    this.#req = req;
    this.#res = res;
    this.#plain = { headers: req.headers };
    this.#lines = new LineReads(req, () => this.#copied());
    (req as Observed)[READS] = this;
    Object.defineProperty(req, 'headers', HeaderReads.#HEADERS);
    // HTTP/2 has none.
    if ('headersDistinct' in req)
      Object.defineProperty(req, 'headersDistinct', HeaderReads.#DISTINCT);
  }

  /** The names that were asked for, present or not. What a copy of all headers reads is left out. */
  names(): Iterable<string> {
    return this.#tally.names();
  }

  /** The same for all code, the cache's own included. Present after `onArrival`. */
  sinceArrival(): Iterable<string> | undefined {
    return this.#sinceArrival?.names();
  }

  /** Call it while paused. */
  forget(): void {
    this.#tally = new ReadTally();
    this.hasCopied = false;
  }

  pause(): void {
    this.isPaused = true;
    this.#lines.pause();
    this.#stopWatchingCopies?.();
    this.#stopWatchingCopies = undefined;
  }

  resume(): void {
    this.isPaused = false;
    this.#lines.resume();
    if (this.hasCopied) this.#copied();
  }

  // The proxies' traps.

  get(headers: object, name: string | symbol): unknown {
    this.#addValue(name);
    return Reflect.get(headers, name);
  }

  has(headers: object, name: string | symbol): boolean {
    this.#addPresence(name);
    return name in headers || name === IS_OURS;
  }

  getOwnPropertyDescriptor(headers: object, name: string | symbol): PropertyDescriptor | undefined {
    this.#addPresence(name);
    return Reflect.getOwnPropertyDescriptor(headers, name);
  }

  ownKeys(headers: object): (string | symbol)[] {
    this.#copied();
    if (!this.isPaused) this.#tally.addListing(Object.keys(headers));
    this.#sinceArrival?.addListing(Object.keys(headers));
    return Reflect.ownKeys(headers);
  }

  /** Without this trap, a write would ask for the header's descriptor, and count as a read. */
  set(headers: object, name: string | symbol, value: unknown): boolean {
    return Reflect.set(headers, name, value);
  }

  #addValue(name: string | symbol): void {
    if (typeof name !== 'string') return;
    if (!this.isPaused) this.#tally.addValue(name);
    this.#sinceArrival?.addValue(name);
  }

  #addPresence(name: string | symbol): void {
    if (typeof name !== 'string') return;
    if (!this.isPaused) this.#tally.addPresence(name);
    this.#sinceArrival?.addPresence(name);
  }

  #copied(): void {
    this.wasEverCopied = true;
    if (this.isPaused) return;
    this.hasCopied = true;
    if (this.#stopWatchingCopies || this.#res.writableEnded) return;
    this.#stopWatchingCopies = watchFetchHeaders((read) => {
      if (mayBeFromCopyOf(this.#plain.headers as Headers, read)) this.#tally.addName(read.name);
    });
    // The process's list of watchers holds the request, which may never come to the cache.
    if (!this.#endsOnClose) onClose(this.#req, this.#res, () => this.#end());
    this.#endsOnClose = true;
  }

  #end(): void {
    this.#endsOnClose = false;
    this.pause();
  }

  #view(view: View): object {
    const plain = (this.#plain[view] ??= this.#inherited(view));
    if (this.isPaused && !this.#sinceArrival) return plain;
    allowCloning();
    return (this.#proxies[view] ??= new Proxy(plain, this));
  }

  /** Node makes `headersDistinct` from `rawHeaders` when it is first asked for. */
  #inherited(view: View): object {
    const req = this.#req;
    const prototype = Object.getPrototypeOf(req) as object;
    return HeaderReads.unobserved(req, () => (Reflect.get(prototype, view, req) ?? {}) as object);
  }

  #replace(view: View, headers: object): void {
    if (headers === this.#proxies[view]) return;
    this.#plain[view] = headers;
    this.#proxies[view] = undefined;
  }

  // All requests share these accessors, so that V8 can give them one hidden class.

  static readonly #HEADERS = this.#accessorFor('headers');
  static readonly #DISTINCT = this.#accessorFor('headersDistinct');

  static #accessorFor(view: View): PropertyDescriptor & ThisType<Observed> {
    return {
      configurable: true,
      get() {
        return this[READS].#view(view);
      },
      set(headers: object) {
        this[READS].#replace(view, headers);
      },
    };
  }
}

/**
 * Nothing says which request a Fetch `Headers` object was copied from, and a copy may be changed. So a
 * read counts if it gives this request's value, and the object is empty, has a `Host`, or has a header
 * in common with the request.
 * A read that was in fact another request's only adds a needless name.
 */
function mayBeFromCopyOf(own: Headers, read: FetchHeadersRead): boolean {
  // Of some repeated headers Node keeps the first line, where Fetch joins them all.
  const agrees = (name: string, value: string | null): boolean =>
    own[name] === undefined
      ? value === null
      : value !== null && value.startsWith(textOf(own[name]));
  if (!agrees(read.name, read.value)) return false;
  const entries = read.entries();
  const isShared = ([name, value]: [string, string]) => name === 'host' || agrees(name, value);
  return entries.length === 0 || entries.some(isShared);
}
