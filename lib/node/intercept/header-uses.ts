import type { ServerResponse } from 'node:http';
import { isFieldName } from '../../http/fields';
import type { HeaderUse } from '../../http/header-edits';
import type { Method } from '../response';

/** Notes for each header of a response whether it is read before it is set or removed. */
export class HeaderUses {
  /** By lower-case name. */
  readonly all = new Map<string, HeaderUse>();
  #isPaused = false;
  /** Whether the handler called `getHeaders` or `getHeaderNames`. */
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
    this.#watch('getHeaders', this.#list);
    this.#watch('getHeaderNames', this.#list);
  }

  /** Call it while code other than the handler runs. Returns the function that undoes it. */
  pause(): () => void {
    const wasPaused = this.#isPaused;
    this.#isPaused = true;
    return () => (this.#isPaused = wasPaused);
  }

  #watch(methodName: string, note: (name: string) => void, done?: (name: string) => void): void {
    const method = Reflect.get(this.res, methodName) as Method;
    const watched: Method = (name, value) => {
      const lowerCase = typeof name === 'string' ? name.toLowerCase() : '';
      // Before the call, since Node's `appendHeader` goes on to `setHeader`.
      if (!this.#isPaused) note(lowerCase);
      const result = method.call(this.res, name, value);
      done?.(lowerCase);
      return result;
    };
    (this.res as unknown as Record<string, Method>)[methodName] = watched;
  }

  readonly #read = (name: string): void => {
    if (isFieldName(name) && this.all.get(name) !== 'overwritten') this.all.set(name, 'read');
  };

  /** After `getHeaders`, a new value may derive from the old one, so it counts as a read. */
  readonly #write = (name: string): void => {
    if (this.#hasListed) this.#read(name);
    else if (isFieldName(name) && !this.all.has(name)) this.all.set(name, 'overwritten');
  };

  readonly #list = (): void => {
    this.#hasListed = true;
    for (const name of this.present) if (!this.all.has(name)) this.all.set(name, 'listed');
  };
}
