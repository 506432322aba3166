import type { OutgoingHttpHeader, ServerResponse } from 'node:http';
import { isThenable, type Awaitable } from '../promises';
import { encodingIn, isChunk, resetHeaders, type Method } from '../response';
import { soon } from '../timers';
import type { Interceptor, Next, Stage, Write } from './interceptor';

/** The bytes to send, or what ends the response in place of the rest. Without that, it is cut off. */
export type Output = Buffer | { instead: Buffer | undefined };

export interface BodyFilter {
  /** Nothing is filtered or sent while this returns a promise, which must not reject. */
  pending(): Awaitable<unknown>;
  /** Called before the first `filter`, unless the head had been sent already. */
  head(): void;
  filter(chunk: Buffer, isLast: boolean): Output;
}

type Call = [name: Write, chunk: Buffer, callback: Method | undefined];

/** A place on a response's way out where a filter can be put later, to change the head and the body. */
export class FilterPoint implements Stage {
  /** True if the head has come with a `Content-Encoding`. */
  isEncoded = false;
  /** True while a call is going upstream, since Node and middleware then call `res` again. It stays so after the end. */
  isPassing = false;
  readonly #res: ServerResponse;
  readonly #next: Next;
  readonly #queue: Call[] = [];
  #filter: BodyFilter | undefined;
  /** What the handler has given, while the head is held back. */
  #heldHead: { status: number; type: OutgoingHttpHeader | undefined } | undefined;
  #needsHead = true;
  #isDiscarding = false;

  /** If `mayFilter`, an explicit `writeHead` waits for the first write, so that a filter can still change it. */
  constructor(
    readonly interceptor: Interceptor,
    readonly mayFilter: () => boolean,
  ) {
    this.#res = interceptor.res;
    this.#next = interceptor.add('fill', this);
  }

  get isHoldingHead(): boolean {
    return this.#heldHead !== undefined;
  }

  start(filter: BodyFilter): void {
    this.#filter = filter;
    this.#needsHead = this.isHoldingHead || !this.#res.headersSent;
  }

  holdsHead(): boolean {
    this.isEncoded = this.#res.hasHeader('content-encoding');
    if (!this.isPassing && (this.#filter ?? this.mayFilter())) this.#holdHead();
    return this.isHoldingHead;
  }

  write(name: Write, args: unknown[]): unknown {
    const [res, filter] = [this.#res, this.#filter];
    if (this.isPassing) return this.#next(name, args);
    if (!filter) return this.#passing(name, () => this.#sendUnfiltered(name, args));
    const isWaiting = this.#queue.push([name, bytesOf(args), args.find(isCallback)]) > 1;
    const hasRoom = isWaiting || this.#drain(filter);
    // Fastify goes on to the next hook or the handler unless the response appears ended.
    if (name === 'end' && this.#queue.length > 0)
      Object.defineProperty(res, 'writableEnded', { value: true, configurable: true });
    return name === 'write' ? hasRoom : res;
  }

  /** The head appears sent, and so what the handler sets later must not count. */
  #holdHead(): void {
    const res = this.#res;
    if (res.headersSent) return;
    this.#heldHead = { status: res.statusCode, type: res.getHeader('content-type') };
    this.interceptor.holdHead();
  }

  /** Returns true if it was held. */
  #releaseHead(): boolean {
    const [res, head] = [this.#res, this.#heldHead];
    if (!head) return false;
    this.#heldHead = undefined;
    this.interceptor.releaseHead();
    res.statusCode = head.status;
    resetHeaders(res, { 'content-type': head.type }, ['content-type']);
    return true;
  }

  #passing(name: Write, send: () => unknown): unknown {
    this.isPassing = true;
    try {
      return send();
    } finally {
      this.isPassing = name === 'end';
    }
  }

  #sendUnfiltered(name: Write, args: unknown[]): unknown {
    if (this.#releaseHead()) this.#next('writeHead', [this.#res.statusCode]);
    return this.#next(name, args);
  }

  /** Returns false if the writer is to wait for `drain`. */
  #drain(filter: BodyFilter): boolean {
    const res = this.#res as ServerResponse & { flush?: () => void };
    const pending = filter.pending();
    if (isThenable(pending)) {
      this.#holdHead();
      Promise.resolve(pending)
        .then(() => this.#drain(filter))
        // With `compression`, the handler may have called this for what was still waiting here.
        .then(() => this.isPassing || res.flush?.())
        .catch((error: unknown) => res.destroy(error as Error));
      return true;
    }
    this.#releaseHead();
    Reflect.deleteProperty(res, 'writableEnded');
    let hasRoom = true;
    for (const call of this.#queue.splice(0)) {
      if (this.isPassing || this.#isDiscarding) break;
      hasRoom = this.#passing(call[0], () => this.#send(filter, call)) !== false;
    }
    return hasRoom;
  }

  #send(filter: BodyFilter, [name, chunk, callback]: Call): unknown {
    const res = this.#res;
    if (this.#needsHead) filter.head();
    this.#needsHead = false;
    const output = filter.filter(chunk, name === 'end');
    if (!Buffer.isBuffer(output)) {
      this.#isDiscarding = name !== 'end';
      return output.instead ? this.#end(output.instead, callback) : res.destroy();
    }
    if (name === 'end') return this.#end(output, callback);
    if (output.length > 0) return this.#next('write', [output, callback]);
    if (name === 'flushHeaders') this.#next(name, []);
    return callback && soon(callback);
  }

  #end(last: Buffer, callback: Method | undefined): unknown {
    const res = this.#res;
    const isWhole = !res.headersSent && last.length > 0 && !res.hasHeader('transfer-encoding');
    if (isWhole) res.setHeader('Content-Length', String(last.length));
    return this.#next('end', [last, callback]);
  }
}

/** A copy, since the writer may use its buffer again. */
function bytesOf(args: unknown[]): Buffer {
  const [chunk] = args;
  if (typeof chunk === 'string') return Buffer.from(chunk, encodingIn(args));
  return isChunk(chunk) ? Buffer.from(chunk) : Buffer.alloc(0);
}

function isCallback(value: unknown): value is Method {
  return typeof value === 'function';
}
