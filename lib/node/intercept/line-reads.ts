import type { IncomingMessage } from 'node:http';
import { IS_OURS } from '../../instrument/structured-clone';

/**
 * Reports any read of `req.rawHeaders`, by putting a proxy in its place. An accessor would do too, but
 * turning a field into one makes V8 keep the request as a dictionary, which slows all who use it.
 */
export class LineReads implements ProxyHandler<string[]> {
  readonly #req: IncomingMessage;
  readonly #onRead: () => void;
  #plain: string[] | undefined;
  #proxy: string[] | undefined;

  constructor(req: IncomingMessage, onRead: () => void) {
    this.#req = req;
    this.#onRead = onRead;
  }

  resume(): void {
    const lines = this.#req.rawHeaders;
    if (lines === this.#proxy) return;
    if (lines !== this.#plain) this.#proxy = new Proxy((this.#plain = lines), this);
    // HTTP/2 has only a getter.
    if (Reflect.set(this.#req, 'rawHeaders', this.#proxy)) return;
    const field = { value: this.#proxy, configurable: true, writable: true };
    Object.defineProperty(this.#req, 'rawHeaders', field);
  }

  /** An array that the application has assigned meanwhile stays. */
  pause(): void {
    if (this.#req.rawHeaders === this.#proxy) Reflect.set(this.#req, 'rawHeaders', this.#plain);
  }

  // The proxy's traps.

  get(lines: string[], key: string | symbol): unknown {
    this.#onRead();
    return Reflect.get(lines, key);
  }

  has(lines: string[], key: string | symbol): boolean {
    return key in lines || key === IS_OURS;
  }

  getOwnPropertyDescriptor(lines: string[], key: string | symbol): PropertyDescriptor | undefined {
    this.#onRead();
    return Reflect.getOwnPropertyDescriptor(lines, key);
  }
}
