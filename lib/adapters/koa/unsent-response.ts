import { types } from 'node:util';
import { failure } from '../../errors';
import type { Delivery, Draft } from '../../core/adapter-request';
import { textOf } from '../../http/fields';
import {
  copyHeaders,
  resetHeaders,
  setStatus,
  statusMessageOf,
  type Chunk,
} from '../../node/response';
import type { BodyWatcher } from '../../node/intercept/watch-body';
import type { Entry } from '../../stores/store';
import { chunkOf, formOf, makeBody, watchValue } from './body';
import type { KoaContext } from './context';
import { hasRoomForLastStep, setLastStep } from '../../patches/koa/before-respond';
import { LazyBody } from '../../patches/koa/lazy-body';

/** A stream's form says whether its length was known, since `koa-compress` goes by that. */
const SIZED = 'sized ';

/** The forms of which every Koa sends just the stored bytes. */
const SENT_AS_STORED = new Set(
  ['text', 'json', 'bytes', 'stream'].flatMap((it) => [it, SIZED + it]),
);

/** Koa's `ctx.body` and `ctx.status`, as the flow reads and fills them. */
export class KoaDraft implements Draft {
  constructor(
    readonly ctx: KoaContext,
    /** Whether no middleware comes before the cache. */
    readonly isFirst: boolean,
  ) {}

  isOpen(): boolean {
    return !this.isDeclined() && !this.ctx.res.headersSent;
  }

  isDeclined(): boolean {
    return this.ctx.respond === false;
  }

  /** Until someone sets one, Koa's status is 404. */
  status(): number {
    return this.ctx.response._explicitStatus ? this.ctx.status : 200;
  }

  form(): string {
    return (this.ctx.res.hasHeader('content-length') ? SIZED : '') + formOf(this.ctx.body);
  }

  copy(watcher: BodyWatcher, limit: number): void {
    const body = watchValue(this.ctx.body, watcher, limit);
    if (body !== this.ctx.body) this.#setBody(body);
  }

  standsAside(entry: Entry): boolean {
    // Without a form, the handler wrote to `res` itself, past upstream middleware. With nobody
    // upstream to see the value, making it and turning it into bytes again would be waste.
    const isDirect =
      entry.form === undefined || (this.isFirst && isSentAsStored(entry)) || !this.isOpen();
    if (isDirect) this.ctx.respond = false;
    return isDirect;
  }

  fill(entry: Entry, delivery: Delivery): void {
    const { ctx } = this;
    const { res } = ctx;
    const form = String(entry.form).replace(SIZED, '');
    if (form !== entry.form) res.setHeader('Content-Length', String(entry.body.length));
    const type = textOf(res.getHeader('content-type'));
    const make = (): unknown => makeBody(form, entry.body, type);
    // Koa's setter has to see a stream, and a body that this one replaces.
    const mayWait = isSentAsStored(entry) && form !== 'stream' && ctx.body === undefined;
    if (mayWait && hasRoomForLastStep(ctx) && LazyBody.fits(ctx)) {
      return this.#fillLazily(entry, delivery, make);
    }

    const body = make();
    this.#setBody(body);
    // For no body, Koa sends the reason phrase.
    delivery.asValue((chunk) => form !== 'none' && this.#has(body, entry, chunk));
  }

  statusOf(error: unknown): number {
    const { status, statusCode } = (error ?? {}) as Record<string, unknown>;
    const given = status ?? statusCode;
    return typeof given === 'number' ? given : 500;
  }

  report(error: unknown): void {
    const isError = types.isNativeError(error) || error instanceof Error;
    const shown = isError ? error : failure('TAGSTAMP_HANDLER_FAILED', 'The handler threw', error);
    this.ctx.app.emit('error', shown, this.ctx);
  }

  /** Where all middleware leaves the response alone, the value need never be made. */
  #fillLazily(entry: Entry, delivery: Delivery, make: () => unknown): void {
    const { ctx } = this;
    ctx.response._explicitStatus = true;
    const body = new LazyBody(ctx, make);
    const undo = delivery.asValue((chunk) => this.#has(body.made, entry, chunk));
    setLastStep(ctx, () => {
      if (body.isSeen || ctx.status !== entry.status || !this.isOpen()) return;
      if (!undo()) return;
      ctx.respond = false;
      delivery.asStored();
    });
  }

  /** Koa's setter guesses at a status and headers, which here are known. */
  #setBody(body: unknown): void {
    const { ctx } = this;
    const { res, status } = ctx;
    const message = statusMessageOf(res);
    const headers = copyHeaders(res);
    // Koa 3 makes a null into the text 'null' where it finds a JSON type.
    if (body === null) res.removeHeader('content-type');
    if (body !== undefined || ctx.body !== undefined) ctx.body = body;
    ctx.status = status;
    setStatus(res, status, message);
    resetHeaders(res, headers, [...res.getHeaderNames(), ...Object.keys(headers)]);
  }

  /** Whether the status and bytes that are about to leave are the entry's. `chunk` is the first. */
  #has(given: unknown, { status, body }: Entry, chunk: Chunk | undefined): boolean {
    if (this.ctx.status !== status) return false;
    const current = this.ctx.body;
    const form = formOf(current);
    // An object or a buffer can be changed in place, and Koa 2 takes a Blob for an object.
    const isAtHand = ['json', 'bytes', 'text'].includes(form) || typeof chunk === 'string';
    if (!isAtHand) return current === given;
    // The head has been sent ahead, and the body may yet be changed.
    if (chunk === undefined && this.ctx.req.method !== 'HEAD') return false;
    if (form === 'text' && (chunk ?? current) === given) return true;
    const bytes = chunk ?? chunkOf(current);
    return body.equals(typeof bytes === 'string' ? Buffer.from(bytes) : bytes);
  }
}

/** Koa drops the body of a 204 or a 205, with the headers that describe it. */
function isSentAsStored({ form = '', status }: Entry): boolean {
  return SENT_AS_STORED.has(form) && status !== 204 && status !== 205;
}
