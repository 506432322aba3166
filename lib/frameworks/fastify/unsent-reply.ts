// An entry holds the payload after serialisation and before any `onSend` hook, and a hit sends it
// through those hooks. So each runs once on every response, wherever it was registered.
import type { FastifyReply } from 'fastify';
import { bindMethod } from '../../engine/scope';
import type { BodyWatcher } from '../../node/intercept/watch-body';
import { isChunk } from '../../node/response';
import type { Delivery, UnsentResponse } from '../../response/adapter-request';
import { ResponseState } from '../../response/response-state';
import type { Entry } from '../../stores/store';
import { formOf, makeBody, watchValue } from '../body';
import * as headers from './reply-headers';
import { serialize } from './serialize';

const UNSENT = Symbol('tagstamp reply');

type Tracked = FastifyReply & { [UNSENT]?: UnsentReply };

/** The form of a text that a serializer has made, and must not be given again. */
const SERIALIZED = 'serialized';

const DEFAULT_TEXT_TYPE = 'text/plain; charset=utf-8';

/** Stands for a payload that cannot be recorded. */
const UNKNOWN = Symbol('unknown payload');

interface Filled {
  entry: Entry;
  payload: unknown;
  delivery: Delivery;
  /** True if a hook's serializer gave the payload no type. `send` would make it plain text. */
  isUntyped: boolean;
}

/** Fastify's reply, as the core reads and fills it. */
export class UnsentReply implements UnsentResponse {
  /** True once an error is on its way to the error handler. */
  hasFailed = false;
  /** Present from the start of the handler until it has given its payload. */
  #listener: (() => void) | undefined;
  #upstreamNames: readonly string[] = [];
  #wasSendCalled = false;
  #hasTimedOut = false;
  #hasOwnSerializer = false;
  #payload: unknown;
  #isSerialized = false;
  /** Present once an entry is on its way through the `onSend` hooks. */
  #filled: Filled | undefined;

  /** All the cache plugins that a request passes share one. */
  static of(reply: Tracked): UnsentReply {
    const unsent = (reply[UNSENT] ??= new UnsentReply(reply));
    unsent.#upstreamNames = headers.copyToResponse(reply);
    return unsent;
  }

  static existingFor(reply: Tracked): UnsentReply | undefined {
    return reply[UNSENT];
  }

  private constructor(readonly reply: FastifyReply) {}

  onGiven(listener: () => void): void {
    if (!this.#listener) this.#watchHandler();
    this.#listener = listener;
  }

  isPending(): boolean {
    return !this.reply.sent && !this.reply.raw.headersSent;
  }

  isHijacked(): boolean {
    return !this.#wasSendCalled;
  }

  status(): number {
    return this.reply.raw.statusCode;
  }

  form(): string {
    const form = formOf(this.#payload);
    if (form === 'text' && this.#isSerialized) return SERIALIZED;
    // A `Response` would bring its own status, and its headers are stored like any others.
    return form === 'response' ? 'web-stream' : form;
  }

  watchBody(watcher: BodyWatcher, limit: number): void {
    if (this.#payload === UNKNOWN) return watcher.failed?.();
    if (formOf(this.#payload) === 'stream') bindMethod(this.#payload as object, 'read');
    this.#payload = watchValue(this.#payload, watcher, limit);
  }

  hijackFor(entry: Entry): boolean {
    // Without a form, the handler wrote to `reply.raw` itself.
    const isDirect = entry.form === undefined || !this.isPending();
    if (isDirect) this.reply.hijack();
    return isDirect;
  }

  fill(entry: Entry, delivery: Delivery): void {
    const { form = '', body } = entry;
    const { reply } = this;
    // `getHeaders` is too slow for every hit.
    const names = this.#wasSendCalled ? Object.keys(reply.getHeaders()) : this.#upstreamNames;
    headers.copyToReply(reply, names);
    const payload = makeBody(form === SERIALIZED ? 'text' : form, body, '');
    if (form === SERIALIZED) reply.serializer(unlessText);
    this.#listener = undefined;
    const isUntyped = form === SERIALIZED && !reply.hasHeader('content-type');
    this.#filled = { entry, payload, delivery, isUntyped };
    reply.send(payload);
  }

  // Fastify's hooks, in the order in which they run.

  /** After all `preSerialization` hooks. */
  beforeSerialization(payload: unknown, done: () => void): void {
    if (!this.#listener) return done();
    this.#giveSerialized(payload);
    if (!this.#isReplaced) done();
  }

  /** An `onSend` hook. It finds what has not come by `send`, such as the default error page. */
  beforeSend(_payload: unknown, done: () => void): void {
    if (this.#filled?.isUntyped && this.reply.getHeader('content-type') === DEFAULT_TEXT_TYPE)
      this.reply.removeHeader('content-type');
    if (!this.#listener) return done();
    this.#give(UNKNOWN);
    if (!this.#isReplaced) done();
  }

  /** After all `onSend` hooks. The stored ETag, ranges and compressed forms fit only the stored bytes. */
  afterHooks(payload: unknown, done: () => void): void {
    const { reply } = this;
    const filled = this.#filled;
    if (!filled) return done();
    const { entry } = filled;
    // A hook may have written to a buffer.
    const isSame = Buffer.isBuffer(payload)
      ? payload.equals(entry.body)
      : payload === filled.payload;
    if (!isSame || reply.statusCode !== entry.status) {
      filled.delivery.asValue(() => false);
      return done();
    }
    headers.mirrorContentType(reply);
    // Fastify drops the type with the payload.
    if (entry.status === 204 && entry.form !== 'none' && entry.form !== 'null')
      reply.removeHeader('content-type');
    // `done` is not called, since Fastify would send the payload too.
    reply.hijack();
    filled.delivery.asStored();
  }

  /** An `onError` hook. */
  failed(error: { code?: string } | undefined): void {
    const { raw } = this.reply;
    this.hasFailed = true;
    this.#hasTimedOut = error?.code === 'FST_ERR_HANDLER_TIMEOUT';
    // What was recorded is not what will be sent.
    if (this.#wasSendCalled && !this.#listener) ResponseState.of(raw).skip();
    // Fastify is about to drop the reply's own.
    for (const name of ['content-type', 'content-length']) {
      if (!raw.headersSent && raw.hasHeader(name)) raw.removeHeader(name);
    }
  }

  #watchHandler(): void {
    const { reply } = this;
    const [send, serializer] = [reply.send.bind(reply), reply.serializer.bind(reply)];
    headers.mirrorReads(reply);
    Object.assign(reply, {
      serializer: (given: (payload: unknown) => string) => {
        this.#hasOwnSerializer = true;
        return serializer(given);
      },
      send: (payload: unknown) => {
        this.#wasSendCalled = true;
        if (!this.#listener) return send(payload);
        this.#giveAtSend(payload);
        if (this.#isReplaced) return reply;
        // A web stream has to be read through the recorder.
        return send(isWebStream(this.#payload) ? this.#payload : payload);
      },
    });
  }

  /** Leaves to a later hook what Fastify has yet to work on. */
  #giveAtSend(payload: unknown): void {
    const { reply } = this;
    // After a timeout, Fastify would discard a stale entry that a hook sends.
    if (this.#hasTimedOut && reply.statusCode >= 500) return this.#give(UNKNOWN);
    if (needsFastify(payload)) return;
    if (typeof payload === 'string' && this.#hasOwnSerializer && reply.hasHeader('content-type')) {
      return this.#giveSerialized(payload);
    }
    if (payload instanceof Response) headers.mirrorFetchResponse(reply, payload);
    this.#give(asBuffer(payload));
  }

  #giveSerialized(payload: unknown): void {
    const serialized = this.hasFailed ? undefined : serialize(this.reply, payload);
    // If serialising has failed, the payload or its error comes to `beforeSend`.
    if (!isChunk(serialized)) return;
    // Serialising again might give something else, as with an iterator.
    this.reply.serializer((it: unknown) =>
      it === payload ? (serialized as string) : unlessText(it),
    );
    this.#isSerialized = true;
    this.#give(asBuffer(serialized));
  }

  /** Shows the handler's payload to the core, which may send a stale entry instead. */
  #give(payload: unknown): void {
    const listener = this.#listener;
    this.#listener = undefined;
    this.#payload = this.hasFailed ? UNKNOWN : payload;
    if (this.isPending()) headers.mirrorContentType(this.reply);
    listener?.();
    if (this.#isReplaced) (payload as { destroy?: () => void } | undefined)?.destroy?.();
  }

  get #isReplaced(): boolean {
    return this.#filled !== undefined || this.reply.sent;
  }
}

function isWebStream(payload: unknown): boolean {
  return payload instanceof ReadableStream || payload instanceof Response;
}

/** True for a value that has yet to be serialised, and for an error. */
function needsFastify(payload: unknown): boolean {
  return ['json', 'null', 'blob'].includes(formOf(asBuffer(payload)));
}

function asBuffer(payload: unknown): unknown {
  if (!ArrayBuffer.isView(payload) || Buffer.isBuffer(payload)) return payload;
  return Buffer.from(payload.buffer, payload.byteOffset, payload.byteLength);
}

/** A hook may still fail, and the error handler send an object. */
function unlessText(payload: unknown): string {
  return typeof payload === 'string' ? payload : JSON.stringify(payload);
}
