import { forwardStatus } from '../http/cache-status';
import { textOf } from '../http/fields';
import type { Reason } from '../http/reason';
import { storable, type Terms } from '../http/storable';
import type { Lookup } from '../stores/store';
import { BodyCopy } from './body-copy';
import { HeadCopy, type Head } from './head';
import { keep } from './keep';
import type { Plan } from './plan';
import type { Visit } from './visit';
import { watchBody, type BodyWatcher } from './watch-body';
import { watchHead, type HeadWatcher } from './watch-head';

/** Follows the handler's response to a miss, and has it kept if it is storable and whole. */
export class Rendering implements HeadWatcher, BodyWatcher {
  readonly #beganAt = performance.now();
  readonly #headCopy: HeadCopy;
  readonly #body: BodyCopy;
  #head: Head | undefined;
  /** Set when the head has left and allows storing. */
  #accepted: { head: Head; terms: Terms; status: number; at: number } | undefined;
  /** A reason against storing that the head does not show. */
  #refusal: Reason | undefined;
  #hasEnded = false;
  #isSettled = false;

  constructor(
    readonly visit: Visit,
    readonly plan: Plan,
    readonly lookup: Lookup,
  ) {
    this.#headCopy = new HeadCopy(visit.exchange);
    this.#body = new BodyCopy(visit.mount.maxBodyBytes);
    if (visit.method === 'HEAD') this.#refusal = 'head';
  }

  watch(): void {
    const { res } = this.visit.exchange;
    watchHead(res, this);
    watchBody(res, this);
    res.once('close', () => this.#settle(this.#refusal ?? 'incomplete'));
  }

  isActive(): boolean {
    return this.visit.isInnermost;
  }

  ready(): void {
    const { exchange, method } = this.visit;
    // A second head means that writing the first one threw.
    if (this.#head) this.#refusal ??= 'incomplete';
    // Middleware downstream has made the request into another, as `method-override` does.
    if (exchange.req.method !== method) this.#refusal ??= 'method';
    this.#head = this.#headCopy.take();
    if (!exchange.covers(this.#head.status)) this.#refusal ??= 'other-route';
    this.changed();
  }

  changed(): void {
    const verdict = this.#judge();
    const refusal = typeof verdict === 'string' ? verdict : undefined;
    const miss = this.lookup.hasVariants ? 'vary-miss' : 'uri-miss';
    this.visit.showStatus(forwardStatus(this.#isBypass(refusal) ? 'bypass' : miss, refusal));
  }

  sent(): void {
    const terms = this.#judge();
    if (typeof terms === 'string') return this.#settle(terms);
    const { statusCode: status } = this.visit.exchange.res;
    const at = this.lookup.now + Math.floor(performance.now() - this.#beganAt);
    this.#accepted = { head: this.#head as Head, terms, status, at };
    this.#finish();
  }

  writing(chunk: string | Uint8Array | undefined, encoding: BufferEncoding | undefined): void {
    if (this.#isSettled || this.#refusal || !this.isActive()) return;
    const { req } = this.visit.exchange;
    // A handler whose client has left may stop short, and still end the response.
    if (req.socket.destroyed || req.socket.writableEnded) return this.#refuse('incomplete');
    if (!this.#head) this.#headCopy.bodyBegins();
    if (chunk !== undefined && !this.#body.add(chunk, encoding)) this.#refuse('too-large');
  }

  failed(): void {
    this.#refuse('incomplete');
  }

  trailers(): void {
    this.#refuse('trailers');
  }

  ended(): void {
    this.#hasEnded = true;
    this.#finish();
  }

  /** Judges the head as it would leave now, whoever has set its headers. */
  #judge(): Terms | Reason {
    const { exchange, notes } = this.visit;
    const { choice, credential, partition } = this.plan;
    const { ttl, statuses, cookies } = choice.rules;
    const headers = exchange.res.getHeaders();
    const verdict = storable(
      this.#head as Head,
      headers,
      { credential, isPartitioned: !!partition, isIgnoredCookie: cookies, ttl, statuses },
      Date.now(),
    );
    // Of several reasons, the credential is shown first: it makes the request a bypass.
    if (verdict === credential) return verdict;
    if (notes.isSkipped) return 'skip';
    if (typeof verdict === 'string') return verdict;
    if (Number(textOf(headers['content-length'])) > this.#body.limit) return 'too-large';
    return this.#refusal ?? verdict;
  }

  #refuse(reason: Reason): void {
    this.#refusal ??= reason;
    this.#body.release();
    if (this.#accepted) this.#settle(this.#refusal);
  }

  /** Runs after the head and after the end. Upstream middleware decides which comes last. */
  #finish(): void {
    if (!this.#accepted || !this.#hasEnded || this.#isSettled) return;
    const { head, terms, status, at } = this.#accepted;
    if (this.visit.notes.isSkipped) return this.#settle('skip');
    if (!this.#isWhole(head, status)) return this.#settle('incomplete');

    const body = this.#body.join();
    this.#settle(undefined);
    const { checksum } = this.lookup;
    keep(this.visit, this.plan, { head, body, terms, checksum, at });
  }

  #isWhole(head: Head, sentStatus: number): boolean {
    const { res, stage } = this.visit.exchange;
    const declared = head.headers['content-length'];
    if (declared !== undefined) return Number(textOf(declared)) === this.#body.length;
    // An error handler that finds a response under way may end it as if all were well.
    return res.statusCode === sentStatus && stage() === head.stage;
  }

  /** Reports the request, once, as soon as it is known whether its response is stored. */
  #settle(reason: Reason | undefined): void {
    if (this.#isSettled || !this.isActive()) return;
    this.#isSettled = true;
    this.#body.release();
    const { mount, event } = this.visit;
    if (this.#isBypass(reason)) mount.events.emit('bypass', { ...event, reason });
    else mount.events.emit('miss', { ...event, reason });
  }

  /** A personal request whose response is not public had nothing to do with the cache after all. */
  #isBypass(reason: Reason | undefined): reason is Reason {
    return reason !== undefined && reason === this.plan.credential;
  }
}
