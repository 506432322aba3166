import type { ServerResponse } from 'node:http';
import type { HeaderUse } from '../http/header-edits';
import type { Method } from './response';

type Watched = 'getHeader' | 'hasHeader' | 'appendHeader' | 'setHeader' | 'removeHeader';

/** Notes for each header of a response whether it is read before it is set or removed. */
export class HeaderUses {
  /** By lower-case name. */
  readonly first = new Map<string, HeaderUse>();
  /** Set it while anyone but the handler is at work. */
  isPaused = false;
  #hasReadAll = false;

  constructor(
    readonly res: ServerResponse,
    /** The names of the headers that the response has now. */
    present: readonly string[],
    /** Called with the lower-case name of each header that is given a value. */
    changed: (name: string) => void,
  ) {
    this.#watch('getHeader', 'read');
    this.#watch('hasHeader', 'read');
    this.#watch('appendHeader', 'read', changed);
    this.#watch('setHeader', 'overwritten', changed);
    this.#watch('removeHeader', 'overwritten');

    const getHeaders = res.getHeaders.bind(res);
    const readAll = (): ReturnType<typeof getHeaders> => {
      if (!this.isPaused) {
        this.#hasReadAll = true;
        for (const name of present) this.#note(name, 'read');
      }
      return getHeaders();
    };
    res.getHeaders = readAll;
  }

  #watch(methodName: Watched, use: HeaderUse, changed?: (name: string) => void): void {
    const methods = this.res as unknown as Record<Watched, Method>;
    const method = methods[methodName];
    const watched: Method = (name, value) => {
      // Node refuses a name that is no string.
      if (typeof name !== 'string') return method.call(this.res, name, value);
      const lowerCase = name.toLowerCase();
      // Before the call, since Node's `appendHeader` goes on to `setHeader`.
      if (!this.isPaused) this.#note(lowerCase, this.#hasReadAll ? 'read' : use);
      const result = method.call(this.res, name, value);
      changed?.(lowerCase);
      return result;
    };
    methods[methodName] = watched;
  }

  #note(name: string, use: HeaderUse): void {
    if (!this.first.has(name)) this.first.set(name, use);
  }
}
