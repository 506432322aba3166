import vary from 'vary';
import { textOf, type Headers } from '../http/fields';
import { isError } from '../http/freshness';
import { BOUND_TO_BODY, CONDITIONS, isNotModified, type Conditions } from '../http/validation';
import { divert } from '../node/divert';
import { replaceHeaders } from '../node/request';
import { applyEdit, resetHeaders, send, setStatus } from '../node/response';
import type { Entry } from '../stores/store';
import { deliver, restoreHead } from './answer';
import type { Capture } from './capture';
import type { Draft } from './exchange';
import type { Finding } from './finding';
import { isUnchangedFor, notModified } from './tailor';
import type { Visit } from './visit';

/** Refusals that say nothing of whether the key's next response can be stored. */
const PASSING = [undefined, 'status', 'incomplete'];

/**
 * Where the client gets something else than the handler gave: the stale entry for a 304 or for a
 * failure, and a 304 for a whole response that was rendered only to fill the cache.
 */
export class StandIn {
  /** The status of the handler's that the stale entry has replaced. */
  replaced: number | undefined;
  #stale: Entry | undefined;
  /** The client's own conditions, where the handler is given others. */
  #conditions: Conditions | undefined;
  /** The conditions with which the handler is asked to confirm the stale entry. */
  #asked: Conditions | undefined;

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
    if (this.visit.wantsWhole) this.#exchangeConditions();
    if (!this.#stale && !this.#conditions) return;

    divert(res, {
      wants: () => {
        if (!this.visit.isInnermost) return false;
        // Written from here, a body that was a draft would miss what upstream middleware does to it.
        if (this.#stale?.form && res.statusCode !== 304) this.withdraw();
        this.restoreConditions();
        return (
          this.covers(res.statusCode) || (!!this.#conditions && isUnchangedFor(req.headers, res))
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
    if (status === 304) return this.#isConfirmed();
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
    deliver({ ...exchange, draft }, entry);
  }

  /** Whatever status the response gets from now on is not the handler's. */
  withdraw(): void {
    this.#stale = undefined;
    // Upstream middleware must not answer the cache's conditions, as if they were the client's.
    if (this.#asked) replaceHeaders(this.visit.exchange.req, CONDITIONS, {});
    this.#asked = undefined;
  }

  restoreConditions(): void {
    if (this.#conditions) replaceHeaders(this.visit.exchange.req, CONDITIONS, this.#conditions);
  }

  #exchangeConditions(): void {
    const { req } = this.visit.exchange;
    const { headers } = req;
    // A soft invalidation says that the page has changed, whatever its validators would say.
    const ours = this.found.isSoftened ? undefined : this.#stale?.conditions;
    const theirs = CONDITIONS.filter((name) => headers[name] !== undefined);
    // Where nothing would be stored, the handler's own 304 is the cheaper answer.
    const mayFill =
      (!this.found.plan.credential || this.found.entry !== undefined) &&
      PASSING.includes(this.visit.mount.flights.refusalOf(this.found));
    if (!ours && !(theirs.length > 0 && mayFill)) return;

    this.#conditions = Object.fromEntries(theirs.map((name) => [name, headers[name]]));
    this.#asked = ours;
    replaceHeaders(req, CONDITIONS, ours ?? {});
  }

  /** RFC 9111 §4.3.4: a 304 that names the client's version, and not ours, confirms only that. */
  #isConfirmed(): boolean {
    const etag = textOf(this.visit.exchange.res.getHeader('etag'));
    const names = (conditions: Conditions | undefined): boolean =>
      etag !== '' &&
      isNotModified({ 'if-none-match': conditions?.['if-none-match'] }, 200, { etag });
    return this.#asked !== undefined && (names(this.#asked) || !names(this.#conditions));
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
