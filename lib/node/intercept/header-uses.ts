import type { ServerResponse } from 'node:http';
import type { HeaderUse } from '../../http/header-edits';
import type { Method } from '../response';

type Methods = Record<`${'get' | 'has' | 'set' | 'append' | 'remove'}Header`, Method> &
  Record<'getHeaders' | 'getHeaderNames', Method>;

/** Notes for each header of a response whether it is read before it is set or removed. */
export class HeaderUses {
  /** By lower-case name. A name that the handler has only asked for may be no valid one. */
  readonly all = new Map<string, HeaderUse>();
  #isPaused = false;
  /** Whether the handler called `getHeaders` or `getHeaderNames`. */
  #hasListed = false;

  constructor(
    response: ServerResponse,
    /** The headers that the response has now. */
    readonly present: object,
    /** Called with the name of each header that is given a value, as the caller spelt it. */
    changed: (name: string) => void,
  ) {
    // Seven plain wrappers, since V8 optimises these much better than one that serves all methods.
    const res = response as unknown as Methods;
    const { getHeader, hasHeader, setHeader, appendHeader, removeHeader } = res;
    const { getHeaders, getHeaderNames } = res;
    const get: Method = (name) => getHeader.call(res, this.#read(name));
    const has: Method = (name) => hasHeader.call(res, this.#read(name));
    const remove: Method = (name) => removeHeader.call(res, this.#write(name));
    const list: Method = () => this.#listed(getHeaders.call(res));
    const listNames: Method = () => this.#listed(getHeaderNames.call(res));
    const set: Method = (name, value) => {
      const result = setHeader.call(res, this.#write(name), value);
      changed(String(name));
      return result;
    };
    const append: Method = (name, value) => {
      const result = appendHeader.call(res, this.#read(name), value);
      changed(String(name));
      return result;
    };
    res.getHeader = get;
    res.hasHeader = has;
    res.removeHeader = remove;
    res.getHeaders = list;
    res.getHeaderNames = listNames;
    res.setHeader = set;
    res.appendHeader = append;
  }

  /** Call it while code other than the handler runs. Returns the function that undoes it. */
  pause(): () => void {
    const wasPaused = this.#isPaused;
    this.#isPaused = true;
    return () => (this.#isPaused = wasPaused);
  }

  #read(name: unknown): unknown {
    if (this.#isPaused || typeof name !== 'string') return name;
    const key = name.toLowerCase();
    if (this.all.get(key) !== 'overwritten') this.all.set(key, 'read');
    return name;
  }

  #write(name: unknown): unknown {
    // After `getHeaders`, a new value may derive from the old one, so it counts as a read.
    if (this.#hasListed || this.#isPaused || typeof name !== 'string') return this.#read(name);
    const key = name.toLowerCase();
    if (!this.all.has(key)) this.all.set(key, 'overwritten');
    return name;
  }

  #listed(result: unknown): unknown {
    if (this.#isPaused) return result;
    this.#hasListed = true;
    for (const name in this.present) if (!this.all.has(name)) this.all.set(name, 'listed');
    return result;
  }
}
