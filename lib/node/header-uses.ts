import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { HeaderUse } from '../http/header-edits';
import type { Method } from './response';

type Watched = 'getHeader' | 'hasHeader' | 'appendHeader' | 'setHeader' | 'removeHeader';

/** Notes for each header of a response whether it is read before it is set or removed. */
export class HeaderUses {
  /** By lower-case name. */
  readonly all = new Map<string, HeaderUse>();
  /** Set it while anyone but the handler is at work. */
  isPaused = false;
  /** Whether the handler has gone through all the headers, as it does to copy them. */
  #hasListed = false;

  constructor(
    readonly res: ServerResponse,
    /** The names of the headers that the response has now. */
    readonly present: readonly string[],
    /** Called with the lower-case name of each header that is given a value. */
    changed: (name: string) => void,
  ) {
    this.#watch('getHeader', this.#read);
    this.#watch('hasHeader', this.#read);
    this.#watch('appendHeader', this.#read, changed);
    this.#watch('setHeader', this.#write, changed);
    this.#watch('removeHeader', this.#write);

    const [getHeaders, getHeaderNames] = [res.getHeaders.bind(res), res.getHeaderNames.bind(res)];
    const watchedHeaders = (): OutgoingHttpHeaders => this.#watched(getHeaders());
    const watchedNames = (): string[] => this.#list(getHeaderNames());
    res.getHeaders = watchedHeaders;
    res.getHeaderNames = watchedNames;
  }

  #watch(methodName: Watched, note: (name: string) => void, done?: (name: string) => void): void {
    const methods = this.res as unknown as Record<Watched, Method>;
    const method = methods[methodName];
    const watched: Method = (name, value) => {
      // Node refuses a name that is no string.
      if (typeof name !== 'string') return method.call(this.res, name, value);
      const lowerCase = name.toLowerCase();
      // Before the call, since Node's `appendHeader` goes on to `setHeader`.
      note(lowerCase);
      const result = method.call(this.res, name, value);
      done?.(lowerCase);
      return result;
    };
    methods[methodName] = watched;
  }

  /** Koa 2 calls `getHeaders` to read a single one. */
  #watched(headers: OutgoingHttpHeaders): OutgoingHttpHeaders {
    if (this.isPaused) return headers;
    const noted =
      <Result>(trap: (target: object, name: string | symbol) => Result) =>
      (target: object, name: string | symbol): Result => {
        if (typeof name === 'string' && isLowerCaseName(name)) this.#read(name);
        return trap(target, name);
      };
    return new Proxy<OutgoingHttpHeaders>(headers, {
      get: noted<unknown>(Reflect.get),
      has: noted(Reflect.has),
      ownKeys: (target) => this.#list(Object.keys(target)),
    });
  }

  readonly #read = (name: string): void => {
    if (!this.isPaused && !this.all.has(name)) this.all.set(name, 'read');
  };

  readonly #write = (name: string): void => {
    if (this.isPaused || this.all.has(name)) return;
    this.all.set(name, this.#hasListed ? 'listed' : 'overwritten');
  };

  #list(names: string[]): string[] {
    if (this.isPaused) return names;
    this.#hasListed = true;
    for (const name of this.present) if (!this.all.has(name)) this.all.set(name, 'listed');
    return names;
  }
}

/** Not such as `toJSON`. */
function isLowerCaseName(name: string): boolean {
  return /^[a-z\d-]+$/.test(name);
}
