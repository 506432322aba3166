// Copies a request's body as Node pushes it into the stream. Nothing is read from the stream, so the
// application's parser finds it untouched, whether it comes before the cache or after.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { aroundRequests } from '../instrument/servers';
import { onClose } from './connection';
import { clearTimeout, setTimeout } from './timers';

const TAP = Symbol('tagstamp body');

type Request = IncomingMessage & { [TAP]?: BodyTap };

/** One item for each cache and each method that it reads by body. */
let demands: readonly { method: string; limit: number }[] = [];

/** Taps each request with this method from its arrival, up to `limit` bytes. Returns the function that stops it. */
export function tapRequests(method: string, limit: number): () => void {
  const demand = { method, limit };
  demands = [...demands, demand];
  const stop = aroundRequests((req, _res, emit) => {
    if (req.method === method && !declaresMore(req, limit)) BodyTap.start(req, limit);
    return emit();
  });
  return () => {
    stop();
    demands = demands.filter((it) => it !== demand);
  };
}

export function isTapped(method: string): boolean {
  return demands.some((it) => it.method === method);
}

export function declaresMore({ headers }: IncomingMessage, limit: number): boolean {
  return Number(headers['content-length']) > limit;
}

export class BodyTap {
  /** Dropped once the body is longer than the limit. */
  #chunks: Buffer[] | undefined = [];
  #length = 0;
  #limit = 0;
  #hasEnded = false;
  /** Present while `wait` does. */
  #wake: (() => void) | undefined;
  readonly #push: IncomingMessage['push'];

  static of(req: Request): BodyTap | undefined {
    return req[TAP];
  }

  /** Call it before any of the body has been pushed. Of several limits, the highest counts. */
  static start(req: Request, limit: number): BodyTap {
    const tap = (req[TAP] ??= new BodyTap(req));
    tap.#limit = Math.max(tap.#limit, limit);
    return tap;
  }

  static #tappedPush(this: Request, chunk: unknown, encoding?: BufferEncoding): boolean {
    const tap = this[TAP] as BodyTap;
    const hasRoom = tap.#push.call(this, chunk, encoding);
    tap.#add(chunk, encoding);
    // Node would stop reading the socket, and wait for a reader that waits for the cache.
    return hasRoom || tap.#wake !== undefined;
  }

  private constructor(readonly req: IncomingMessage) {
    /* eslint-disable @typescript-eslint/unbound-method -- both are called on `req` */
    this.#push = req.push;
    req.push = BodyTap.#tappedPush;
    /* eslint-enable @typescript-eslint/unbound-method */
  }

  /** The whole body. Absent if it is incomplete, or too long. */
  bytes(): Buffer | undefined {
    const chunks = this.#hasEnded ? this.#chunks : undefined;
    return chunks && (chunks.length === 1 ? chunks[0] : Buffer.concat(chunks));
  }

  /**
   * Lets a body that nobody reads yet fill the stream's buffer. Resolves when it is complete or too long,
   * when the client has left, or after `timeout` milliseconds.
   */
  wait(res: ServerResponse, timeout: number): Promise<void> | undefined {
    const { req } = this;
    if (this.#hasEnded || !this.#chunks) return undefined;
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        this.#wake = undefined;
        resolve();
      };
      const timer = setTimeout(wake, timeout);
      this.#wake = wake;
      onClose(req, res, wake);
      res.on('finish', discardIfUnread);
      // Both start the source and take nothing. A full buffer does so only if asked for more than it has.
      const isFull = req.readableLength >= req.readableHighWaterMark;
      req.read(isFull ? req.readableLength + 1 : 0);
    });
  }

  #add(chunk: unknown, encoding?: BufferEncoding): void {
    if (chunk === null) this.#hasEnded = true;
    else if (this.#chunks && chunk !== undefined) {
      const bytes = Buffer.isBuffer(chunk) ? chunk : Buffer.from(chunk as string, encoding);
      this.#length += bytes.length;
      if (this.#length > this.#limit) this.#chunks = undefined;
      else this.#chunks.push(bytes);
    }
    if (this.#hasEnded || !this.#chunks) this.#wake?.();
  }
}

/** Node does this itself, but not for a stream whose source has been started. */
function discardIfUnread(this: ServerResponse): void {
  if (this.req.readableFlowing === null) this.req.resume();
}
