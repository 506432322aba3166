import vary from 'vary';
import { textOf, type Headers } from '../../http/fields';
import { isError } from '../../http/freshness';
import { BOUND_TO_BODY } from '../../http/validation';
import { divert } from '../../node/intercept/divert';
import { allowChunks, applyEdit, resetHeaders, send, setStatus } from '../../node/response';
import type { Entry } from '../../stores/store';
import { deliver, restoreHead } from '../hit/send-hit';
import type { Capture } from '../miss/response-recorder';
import type { Draft } from '../adapter-request';
import type { Finding } from '../lookup-result';
import { Question } from './revalidation';
import { isUnchangedFor, notModified } from '../hit/conditions-and-range';
import type { Visit } from '../request-context';

/**
 * Where the client gets something else than the handler gave: the stale entry for a 304 or for a
 * failure, and a 304 for a whole response that was rendered only to fill the cache.
 */
export class StandIn {
  /** The status of the handler's that the stale entry has replaced. */
  replaced: number | undefined;
  #stale: Entry | undefined;
  #question: Question | undefined;

  constructor(
    readonly visit: Visit,
    readonly found: Finding,
    readonly capture: Capture,
    readonly isStorable: () => boolean,
  ) {
    this.#stale = found.plan.isForced ? undefined : found.entry;
  }

  watch(): void {
    const { req, res } = this.visit.exchange;
    this.#question = Question.put(this.visit, this.found, this.#stale);
    if (!this.#stale && !this.#question) return;

    divert(res, {
      wants: () => {
        if (!this.visit.isInnermost) return false;
        // Written from here, a body that was a draft would miss what upstream middleware does to it.
        if (this.#stale?.form && res.statusCode !== 304) this.withdraw();
        this.restoreConditions();
        return (
          this.covers(res.statusCode) || (!!this.#question && isUnchangedFor(req.headers, res))
        );
      },
      // Where it will not fill the cache, the client need not wait for a body that it has.
      needsEnd: () => this.covers(this.#status) || this.isStorable(),
      answer: () => this.#answer(),
    });
  }

  /** Whether the stale entry would take the place of a response with this status. */
  covers(status: number): boolean {
    if (!this.#stale) return false;
    if (status === 304) return this.#question?.isConfirmedBy304() === true;
    return isError(status | 0) && -this.found.ttlNow() < this.#stale.staleIfError;
  }

  /** Puts the stale entry in the place of a response that it `covers`, or of the draft of one. */
  replace(status: number, draft?: Draft): void {
    const entry = this.#stale as Entry;
    const { exchange, notes } = this.visit;
    const { res } = exchange;
    const { upstream } = this.capture.headCopy;
    this.replaced = status;
    this.withdraw();
    this.restoreConditions();

    if (status === 304) {
      this.#merge(entry, upstream, draft !== undefined);
      // A handler that answers 304 early does not get as far as its tags.
      notes.tag(entry.tags);
      this.capture.adopt(entry);
    } else {
      resetHeaders(res, upstream, [...res.getHeaderNames(), ...Object.keys(upstream)]);
      restoreHead(res, entry, this.found.now());
    }
    allowChunks(res);
    deliver({ ...exchange, draft }, entry);
  }

  /** Whatever status the response gets from now on is not the handler's. */
  withdraw(): void {
    this.#stale = undefined;
    this.#question?.withdraw();
  }

  restoreConditions(): void {
    this.#question?.restore();
  }

  /** That of the head that was swallowed: the response's own may have been changed since. */
  get #status(): number {
    return this.capture.head?.status ?? this.visit.exchange.res.statusCode;
  }

  #answer(): void {
    const { res } = this.visit.exchange;
    const status = this.#status;
    if (this.#stale && (status === 304 || isError(status))) return this.replace(status);
    send(res, notModified(res));
  }

  /** RFC 9111 §3.2: the 304's headers stand, and the entry gives the rest. */
  #merge(entry: Entry, upstream: Headers, isDraft: boolean): void {
    const { res } = this.visit.exchange;
    this.capture.headCopy.inherit(entry);
    // Express has taken `Content-Type` off the 304, whoever set it, and Koa would.
    const lost = res.hasHeader('content-type') && !isDraft ? [] : ['content-type'];
    resetHeaders(res, upstream, [...BOUND_TO_BODY, ...lost]);
    setStatus(res, entry.status, entry.statusMessage);

    for (const edit of entry.headers) {
      const name = edit[1].toLowerCase();
      // The stored date would make the confirmed response as old as it was before.
      if (name === 'date') continue;
      if (textOf(res.getHeader(name)) === textOf(upstream[name])) applyEdit(res, edit);
      // The stored bytes still depend on all that they did.
      else if (name === 'vary' && edit[2].length > 0) vary(res, textOf(edit[2]));
    }
  }
}
