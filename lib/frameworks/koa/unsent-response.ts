import { types } from 'node:util';
import { bindMethod } from '../../engine/scope';
import { failure } from '../../errors';
import { textOf } from '../../http/fields';
import type { BodyWatcher } from '../../node/intercept/watch-body';
import { copyHeaders, resetHeaders, setStatus, statusMessageOf } from '../../node/response';
import type { Chunk } from '../../node/response';
import type { Delivery, UnsentResponse } from '../../response/adapter-request';
import type { Entry } from '../../stores/store';
import { chunkOf, formOf, makeBody, watchValue } from '../body';
import { canRunBeforeRespond, hasExplicitStatus, runBeforeRespond } from './patches/application';
import type { KoaContext } from './patches/context';
import { LazyBody } from './patches/lazy-body';

/** Precedes a form if the response had a `Content-Length`, which `koa-compress` looks at. */
const SIZED = 'sized ';

/** The forms for which every version of Koa sends exactly the stored bytes. */
const SENT_AS_STORED = new Set(
  ['text', 'json', 'bytes', 'stream'].flatMap((it) => [it, SIZED + it]),
);

/** Koa's `ctx.body` and `ctx.status`, as the core reads and fills them. */
export class KoaResponse implements UnsentResponse {
  constructor(
    readonly ctx: KoaContext,
    /** True if no middleware comes before the cache. */
    readonly isFirst: boolean,
  ) {}

  isPending(): boolean {
    return !this.isHijacked() && !this.ctx.res.headersSent;
  }

  isHijacked(): boolean {
    return this.ctx.respond === false;
  }

  status(): number {
    return hasExplicitStatus(this.ctx) ? this.ctx.status : 200;
  }

  form(): string {
    return (this.ctx.res.hasHeader('content-length') ? SIZED : '') + formOf(this.ctx.body);
  }

  watchBody(watcher: BodyWatcher, limit: number): void {
    // Koa reads a stream after the rendering has returned, and a generator queries only then.
    if (formOf(this.ctx.body) === 'stream') bindMethod(this.ctx.body as object, 'read');
    const body = watchValue(this.ctx.body, watcher, limit);
    if (body !== this.ctx.body) this.#setBody(body);
  }

  hijackFor(entry: Entry): boolean {
    // Without a form, the handler wrote to `res` itself. And without upstream middleware, nobody
    // would read the value, so parsing the bytes and serialising them again would be waste.
    const isDirect =
      entry.form === undefined || (this.isFirst && isSentAsStored(entry)) || !this.isPending();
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
    // Koa's setter has to see a stream, and has to clean up a body that this one replaces.
    const mayBeLazy = isSentAsStored(entry) && form !== 'stream' && ctx.body === undefined;
    if (mayBeLazy && canRunBeforeRespond(ctx) && LazyBody.isPossible(ctx)) {
      return this.#fillLazily(entry, delivery, make);
    }

    const body = make();
    this.#setBody(body);
    // For no body, Koa sends the reason phrase.
    delivery.asValue((chunk) => form !== 'none' && this.#isUnchanged(body, entry, chunk));
  }

  statusOf(error: unknown): number {
    const { status, statusCode } = (error ?? {}) as Record<string, unknown>;
    const given = status ?? statusCode;
    return typeof given === 'number' ? given : 500;
  }

  reportError(error: unknown): void {
    const isError = types.isNativeError(error) || error instanceof Error;
    const shown = isError ? error : failure('TAGSTAMP_HANDLER_FAILED', 'The handler threw', error);
    this.ctx.app.emit('error', shown, this.ctx);
  }

  /** If no middleware touches the body, the stored bytes are sent and the value is never made. */
  #fillLazily(entry: Entry, delivery: Delivery, make: () => unknown): void {
    const { ctx } = this;
    const body = new LazyBody(ctx, make);
    const undo = delivery.asValue((chunk) => this.#isUnchanged(body.made, entry, chunk));
    runBeforeRespond(ctx, () => {
      if (body.isTouched || ctx.status !== entry.status || !this.isPending()) return;
      if (!undo()) return;
      ctx.respond = false;
      delivery.asStored();
    });
  }

  /** Koa's setter guesses a status and headers. Here they are known, so they are put back. */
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
    resetHeaders(res, headers);
  }

  /** True if the entry's status and body are about to leave. `chunk` is the first that Koa writes. */
  #isUnchanged(given: unknown, { status, body }: Entry, chunk: Chunk | undefined): boolean {
    if (this.ctx.status !== status) return false;
    const current = this.ctx.body;
    const form = formOf(current);
    // An object or a buffer can be changed in place, and Koa 2 takes a Blob for an object.
    const isComparable = ['json', 'bytes', 'text'].includes(form) || typeof chunk === 'string';
    if (!isComparable) return current === given;
    // The head is being flushed early, and the body may yet be changed.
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
