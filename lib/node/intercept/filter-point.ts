import type { OutgoingHttpHeader, ServerResponse } from 'node:http';
import { isThenable, type Awaitable } from '../promises';
import { isChunk, resetHeaders, type Method } from '../response';
import { soon } from '../timers';
import { applyHead, type HeadArguments } from './watch-head';

/** The bytes to send, or what ends the response in place of the rest. Without that, it is cut off. */
export type Output = Buffer | { instead: Buffer | undefined };

export interface BodyFilter {
  /** Nothing is filtered or sent while this returns a promise, which must not reject. */
  pending(): Awaitable<unknown>;
  /** Called before the first `filter`, unless the head had been sent already. */
  head(): void;
  filter(chunk: Buffer, isLast: boolean): Output;
}

type Name = 'write' | 'end' | 'flushHeaders';

type Call = [name: Name, chunk: Buffer, callback: Method | undefined];

/** A place on a response's way out where a filter can be put later, to change the head and the body. */
export class FilterPoint {
  /** True if the head has come with a `Content-Encoding`. */
  isEncoded = false;
  readonly #res: ServerResponse;
  readonly #upstream: Record<Name | 'writeHead', Method>;
  readonly #queue: Call[] = [];
  #filter: BodyFilter | undefined;
  /** True while a call is going upstream, since Node and middleware then call `res` again. It stays so after the end. */
  #isPassing = false;
  /** What the handler has given, while the head is held back. */
  #heldHead: { status: number; type: OutgoingHttpHeader | undefined } | undefined;
  #needsHead = true;
  #isDiscarding = false;

  /** If `mayFilter`, an explicit `writeHead` waits for the first write, so that a filter can still change it. */
  constructor(
    res: ServerResponse,
    readonly mayFilter: () => boolean,
  ) {
    const { writeHead, write, end, flushHeaders } = res as unknown as Record<
      Name | 'writeHead',
      Method
    >;
    this.#res = res;
    this.#upstream = { writeHead, write, end, flushHeaders };
    Object.assign(res, {
      writeHead: (...args: HeadArguments) => this.#writeHead(args),
      write: (...args: unknown[]) => this.#call('write', args),
      end: (...args: unknown[]) => this.#call('end', args),
      flushHeaders: (...args: unknown[]) => this.#call('flushHeaders', args),
    });
  }

  get isHoldingHead(): boolean {
    return this.#heldHead !== undefined;
  }

  /** True while a call is going upstream from here, and after the end. */
  get isPassing(): boolean {
    return this.#isPassing;
  }

  start(filter: BodyFilter): void {
    this.#filter = filter;
    this.#needsHead = this.isHoldingHead || !this.#res.headersSent;
  }

  #writeHead(args: HeadArguments): unknown {
    const res = this.#res;
    if (this.isHoldingHead) return res;
    if (res.headersSent) return this.#upstream.writeHead.apply(res, args);
    const rest = applyHead(res, args);
    this.isEncoded = res.hasHeader('content-encoding');
    if (this.#isPassing || !(this.#filter ?? this.mayFilter()))
      return this.#upstream.writeHead.apply(res, rest);
    this.#holdHead();
    return res;
  }

  /** To the handler, the head must appear sent, and so what it sets later must not count. */
  #holdHead(): void {
    const res = this.#res;
    if (res.headersSent) return;
    this.#heldHead = { status: res.statusCode, type: res.getHeader('content-type') };
    Object.defineProperty(res, 'headersSent', { value: true, configurable: true });
  }

  #releaseHead(): void {
    const [res, head] = [this.#res, this.#heldHead];
    if (!head) return;
    this.#heldHead = undefined;
    Reflect.deleteProperty(res, 'headersSent');
    res.statusCode = head.status;
    resetHeaders(res, { 'content-type': head.type }, ['content-type']);
  }

  #call(name: Name, args: unknown[]): unknown {
    const [res, filter] = [this.#res, this.#filter];
    if (this.#isPassing) return this.#upstream[name].apply(res, args);
    if (!filter) return this.#passing(name, () => this.#sendUnfiltered(name, args));
    const isWaiting = this.#queue.push([name, bytesOf(args), args.find(isCallback)]) > 1;
    const hasRoom = isWaiting || this.#drain(filter);
    // Fastify goes on to the next hook or the handler unless the response appears ended.
    if (name === 'end' && this.#queue.length > 0)
      Object.defineProperty(res, 'writableEnded', { value: true, configurable: true });
    return name === 'write' ? hasRoom : res;
  }

  #passing(name: Name, send: () => unknown): unknown {
    this.#isPassing = true;
    try {
      return send();
    } finally {
      this.#isPassing = name === 'end';
    }
  }

  #sendUnfiltered(name: Name, args: unknown[]): unknown {
    const res = this.#res;
    const wasHeld = this.isHoldingHead;
    this.#releaseHead();
    if (wasHeld) this.#upstream.writeHead.call(res, res.statusCode);
    return this.#upstream[name].apply(res, args);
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
        .then(() => this.#isPassing || res.flush?.())
        .catch((error: unknown) => res.destroy(error as Error));
      return true;
    }
    this.#releaseHead();
    Reflect.deleteProperty(res, 'writableEnded');
    let hasRoom = true;
    for (const call of this.#queue.splice(0)) {
      if (this.#isPassing || this.#isDiscarding) break;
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
    if (output.length > 0) return this.#upstream.write.call(res, output, callback);
    if (name === 'flushHeaders') this.#upstream.flushHeaders.call(res);
    return callback && soon(callback);
  }

  #end(last: Buffer, callback: Method | undefined): unknown {
    const res = this.#res;
    const isWhole = !res.headersSent && last.length > 0 && !res.hasHeader('transfer-encoding');
    if (isWhole) res.setHeader('Content-Length', String(last.length));
    return this.#upstream.end.call(res, last, callback);
  }
}

/** A copy, since the writer may use its buffer again. */
function bytesOf([chunk, encoding]: unknown[]): Buffer {
  if (!isChunk(chunk)) return Buffer.alloc(0);
  if (typeof chunk !== 'string') return Buffer.from(chunk);
  return Buffer.from(
    chunk,
    typeof encoding === 'string' ? (encoding as BufferEncoding) : undefined,
  );
}

function isCallback(value: unknown): value is Method {
  return typeof value === 'function';
}
