import { textOf } from '../../http/fields';
import type { Reason } from '../../http/reason';
import { BodyCopy } from '../../node/body-copy';
import { hasClientLeft } from '../../node/connection';
import { HeaderReads } from '../../node/intercept/header-reads';
import { onTrailers, watchWrites, type BodyWatcher } from '../../node/intercept/watch-body';
import type { Chunk } from '../../node/response';
import type { Entry } from '../../stores/store';
import type { UnsentResponse } from '../adapter-request';
import type { Reads } from '../auto-vary/dependencies';
import { watchIdentity } from '../auto-vary/identity-reads';
import type { RequestContext } from '../request-context';
import type { AutoLifetime } from './auto-lifetime';
import { HeadRecorder, isMadeFrom, type Head } from './head-recorder';

/** A whole body. After a revalidation, it comes with the entry's ETag and compressed forms. */
export type Content = Pick<Entry, 'body' | 'slots' | 'form' | 'codings' | 'etag'>;

/** Records the response as the handler gives it, before upstream middleware changes it. */
export class ResponseRecorder {
  readonly headRecorder: HeadRecorder;
  readonly #body: BodyCopy;
  head: Head | undefined;
  /** Present once the body is complete. */
  content: Content | undefined;
  /** Present from the handler's last write, which may be before the head is written. */
  wholeBody: Buffer | undefined;
  /** The entry that the handler's 304 has confirmed, if it has. */
  revalidated: Entry | undefined;
  /** Why the recording cannot be stored, whatever its headers say. */
  failure: Reason | undefined;
  #form: string | undefined;
  /** False once the response is taken from `ctx.body` or from a revalidated entry. */
  #recordsWrites = true;
  #isReleased = false;
  #reads: HeaderReads | undefined;
  #hasReadIdentity = false;
  /** True if the handler has chosen its coding without reading `Accept-Encoding`. */
  #ignoresAcceptEncoding = false;

  constructor(
    readonly context: RequestContext,
    /** Called when the body is complete, or the recording has failed. */
    readonly onProgress: () => void,
    readonly auto?: AutoLifetime,
  ) {
    this.headRecorder = new HeadRecorder(context.adapter);
    this.#body = new BodyCopy(context.cache.maxBodyBytes);
    if (context.method === 'HEAD') this.failure = 'head';
  }

  /** False if the body is not as long as its `Content-Length`. */
  get isWhole(): boolean {
    const isDeclared = this.head?.headers['content-length'] !== undefined;
    return !isDeclared || this.#declaredLength === this.wholeBody?.length;
  }

  /** Present once `observeRequest` has been called. */
  get headersRead(): Reads | undefined {
    const reads = this.#reads;
    if (!reads) return undefined;
    const all = reads.names();
    const names = this.#ignoresAcceptEncoding ? [...all].filter(isNotAcceptEncoding) : all;
    return { names, hasCopied: reads.hasCopied, hasReadIdentity: this.#hasReadIdentity };
  }

  /** Notes which request headers are read, from now to the end of the body. */
  observeRequest(isPersonal: boolean): void {
    const { req, res, adapter } = this.context;
    const reads = (this.#reads = HeaderReads.start(req, res));
    if (!isPersonal) return;
    // Session middleware reads its session when the handler ends the response.
    watchIdentity(adapter, () => (this.#hasReadIdentity ||= !reads.isPaused && !this.wholeBody));
  }

  /** Records what is written to `res` from now on. */
  recordWrites(): void {
    const { res, interceptor } = this.context;
    const isActive = (): boolean => this.#recordsWrites && this.context.isInnermost;
    interceptor.add('record', {
      isActive,
      ready: () => {
        this.#takeHead();
        // Upstream middleware's hooks run next.
        this.#reads?.pause();
      },
      sent: () => {
        if (!this.wholeBody && !this.#isReleased) this.#reads?.resume();
      },
      write: watchWrites(res, this.#bodyWatcher(isActive)),
    });
    onTrailers(res, () => this.fail('trailers'));
  }

  /** Records the response that a Koa handler has left in `ctx`. */
  recordUnsent(unsent: UnsentResponse): void {
    if (!unsent.isPending()) return this.fail('incomplete');
    this.#recordsWrites = false;
    this.#takeHead();
    // Before `watchBody`, within which a string or a buffer ends.
    this.#form = unsent.form();
    this.auto?.writing(false);
    if (this.failure) return;
    // A stream may read request headers later, but so may upstream middleware, to compress it.
    this.#ignoresAcceptEncoding = [...(this.#reads?.names() ?? [])].every(isNotAcceptEncoding);
    const watcher = this.#bodyWatcher(() => true);
    unsent.watchBody(watcher, this.#body.limit);
  }

  /** Replaces the handler's 304 with the entry's body, and the headers as `mergeHeaders` sets them. */
  recordRevalidated(entry: Entry, mergeHeaders: () => void): void {
    const { body, slots, form, codings, etag } = entry;
    this.headRecorder.inherit(entry);
    mergeHeaders();
    this.#recordsWrites = false;
    this.head = undefined;
    this.#takeHead();
    this.#reads?.pause();
    this.content = { body, slots, form, codings, etag };
    this.wholeBody = body;
    this.revalidated = entry;
    this.auto?.writing(true);
  }

  fail(reason: Reason): void {
    this.failure ??= reason;
    this.release();
    this.onProgress();
  }

  /** Stops recording the body, and frees its chunks. */
  release(): void {
    this.#isReleased = true;
    this.auto?.close();
    this.#body.release();
    if (this.context.isInnermost) this.#reads?.pause();
  }

  #takeHead(): void {
    const { context } = this;
    // A second head means that writing the first one threw.
    if (this.head) this.failure ??= 'incomplete';
    // Downstream middleware, such as `method-override`, has changed the method.
    if (context.req.method !== context.method) this.failure ??= 'method';
    // Again, since the request may have entered a router by now.
    if (!context.checkSupport()) this.failure ??= 'unsupported';
    this.head = this.headRecorder.take();
    if (context.adapter.isAnsweredOutsideRoute?.(this.head.status)) this.failure ??= 'other-route';
    if (this.#declaredLength > this.#body.limit) this.failure ??= 'too-large';
  }

  #bodyWatcher(isActive: () => boolean): BodyWatcher {
    const isRecording = (): boolean => !this.#isReleased && !this.failure && isActive();
    return {
      writing: (chunk, encoding, isLast) => isRecording() && this.#add(chunk, encoding, isLast),
      failed: () => isRecording() && this.fail('incomplete'),
      ended: () => isRecording() && this.#end(),
    };
  }

  #add(chunk: Chunk | undefined, encoding?: BufferEncoding, isLast?: boolean): void {
    // A handler whose client has left may stop early, and still end the response.
    if (hasClientLeft(this.context.req) || this.#wasTakenOver()) return this.fail('incomplete');
    this.auto?.writing(isLast === true);
    if (!this.head) this.headRecorder.bodyBegins();
    const fits = chunk === undefined || this.#body.add(chunk, encoding, isLast);
    if (!fits) return this.fail('too-large');
    if (!isLast) return;
    this.wholeBody = this.#body.join();
    // Downstream hooks of `writeHead` have yet to run, unless the head has been taken.
    if (this.head) this.#reads?.pause();
  }

  /** An error handler may end a half-sent response. Without `Content-Length`, that looks complete. */
  #wasTakenOver(): boolean {
    const head = this.head;
    if (!head || this.#declaredLength >= 0) return false;
    const { res, adapter } = this.context;
    return !isMadeFrom(head, res.statusCode | 0) || adapter.handlerToken() !== head.handlerToken;
  }

  #end(): void {
    this.wholeBody ??= this.#body.join();
    const { markers } = this.context.state;
    const cut = markers ? markers.cut(this.wholeBody) : { body: this.wholeBody, slots: undefined };
    if (!cut) return this.fail('fragment');
    this.content = { body: cut.body, slots: cut.slots, form: this.#form };
    this.release();
    this.onProgress();
  }

  /** NaN without a `Content-Length`. */
  get #declaredLength(): number {
    return Number(textOf(this.head?.headers['content-length']) || NaN);
  }
}

function isNotAcceptEncoding(name: string): boolean {
  return name !== 'accept-encoding';
}
