import { textOf } from '../../http/fields';
import type { Reason } from '../../http/reason';
import { BodyCopy } from '../../node/body-copy';
import { hasClientLeft } from '../../node/connection';
import type { Chunk } from '../../node/response';
import { watchBody, type BodyWatcher } from '../../node/intercept/watch-body';
import { watchHead } from '../../node/intercept/watch-head';
import type { Entry } from '../../stores/store';
import type { Draft } from '../adapter-request';
import { asWhole, HeadCopy, standsFor, type Head } from './head-recorder';
import type { Visit } from '../request-context';

/** A whole body, with what has been made from it before. */
export type Content = Pick<Entry, 'body' | 'form' | 'codings' | 'etag'>;

/** A copy of what the handler answers, without what upstream middleware makes of it. */
export class Capture {
  head: Head | undefined;
  /** Set when the body is complete. */
  content: Content | undefined;
  /** A reason against storing that the head does not show. */
  refusal: Reason | undefined;
  readonly headCopy: HeadCopy;
  readonly #body: BodyCopy;
  #form: string | undefined;
  /** False once the response has been taken from elsewhere than what is written to `res`. */
  #followsWrites = true;
  #isReleased = false;

  constructor(
    readonly visit: Visit,
    /** Called when `content` or `refusal` has been set. */
    readonly progressed: () => void,
  ) {
    this.headCopy = new HeadCopy(visit.exchange);
    this.#body = new BodyCopy(visit.mount.maxBodyBytes);
    if (visit.method === 'HEAD') this.refusal = 'head';
  }

  watch(): void {
    const { res } = this.visit.exchange;
    const isActive = (): boolean => this.#followsWrites && this.visit.isInnermost;
    watchHead(res, { isActive, ready: () => this.#takeHead() });
    watchBody(res, this.#bodyWatcher(isActive));
  }

  /** Takes the response from where the handler left it unsent. */
  takeDraft(draft: Draft): void {
    this.#followsWrites = false;
    this.#takeHead();
    // The form is noted first, because a body that is at hand ends within `copy`.
    this.#form = draft.form();
    if (!this.refusal)
      draft.copy(
        this.#bodyWatcher(() => true),
        this.#body.limit,
      );
  }

  /** Takes the head as it is now, with the content of an entry that the handler has confirmed. */
  adopt({ body, form, codings, etag }: Entry): void {
    this.#followsWrites = false;
    this.head = undefined;
    this.headCopy.forgetBody();
    this.#takeHead();
    this.content = { body, form, codings, etag };
  }

  refuse(reason: Reason): void {
    this.refusal ??= reason;
    this.release();
    this.progressed();
  }

  release(): void {
    this.#isReleased = true;
    this.#body.release();
  }

  #takeHead(): void {
    const { exchange, method } = this.visit;
    // A second head means that writing the first one threw.
    if (this.head) this.refusal ??= 'incomplete';
    // Middleware downstream has made the request into another, as `method-override` does.
    if (exchange.req.method !== method) this.refusal ??= 'method';
    this.head = asWhole(this.headCopy.take(), exchange.req.headers);
    if (!exchange.covers(this.head.status)) this.refusal ??= 'other-route';
    if (this.#declaredLength > this.#body.limit) this.refusal ??= 'too-large';
  }

  #bodyWatcher(isActive: () => boolean): BodyWatcher {
    const isCopying = (): boolean => !this.#isReleased && !this.refusal && isActive();
    return {
      writing: (chunk, encoding, isLast) => isCopying() && this.#add(chunk, encoding, isLast),
      trailers: () => this.refuse('trailers'),
      failed: () => isCopying() && this.refuse('incomplete'),
      ended: () => isCopying() && this.#end(),
    };
  }

  #add(chunk: Chunk | undefined, encoding?: BufferEncoding, isLast?: boolean): void {
    // A handler whose client has left may stop short, and still end the response.
    if (hasClientLeft(this.visit.exchange.req) || this.#wasTakenOver()) {
      return this.refuse('incomplete');
    }
    if (!this.head) this.headCopy.bodyBegins();
    if (chunk !== undefined && !this.#body.add(chunk, encoding, isLast)) this.refuse('too-large');
  }

  /** An error handler that finds a response under way may end it as if all were well. */
  #wasTakenOver(): boolean {
    if (!this.head || this.#declaredLength >= 0) return false;
    const { res, stage } = this.visit.exchange;
    return !standsFor(res.statusCode | 0, this.head) || stage() !== this.head.stage;
  }

  #end(): void {
    this.content = { body: this.#body.join(), form: this.#form };
    this.release();
    this.progressed();
  }

  /** NaN where the head does not say. */
  get #declaredLength(): number {
    return Number(textOf(this.head?.headers['content-length']) || NaN);
  }

  /** Whether the content is as long as the head says. The head may come after it. */
  get isWhole(): boolean {
    const isDeclared = this.head?.headers['content-length'] !== undefined;
    return !isDeclared || this.#declaredLength === this.content?.body.length;
  }
}
