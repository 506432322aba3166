import vary from 'vary';
import { textOf, type Headers } from '../http/fields';
import { isError } from '../http/freshness';
import { BOUND_TO_BODY, CONDITIONS, type Conditions } from '../http/validation';
import { divert } from '../node/divert';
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
  #isRevalidating = false;

  constructor(
    readonly visit: Visit,
    readonly found: Finding,
    readonly capture: Capture,
  ) {
    this.#stale = found.plan.isForced ? undefined : found.entry;
  }

  watch(): void {
    const { req, res } = this.visit.exchange;
    if (this.visit.wantsWhole) this.#exchangeConditions();
    if (!this.#stale && !this.#conditions) return;

    divert(res, {
      wants: () => {
        this.restoreConditions();
        if (!this.visit.isInnermost) return false;
        // Written from here, a body that was a draft would miss what upstream middleware does to it.
        if (this.#stale?.form && res.statusCode !== 304) this.withdraw();
        return (
          this.covers(res.statusCode) || (!!this.#conditions && isUnchangedFor(req.headers, res))
        );
      },
      answer: () => this.#answer(),
    });
  }

  /** Whether the stale entry would take the place of a response with this status. */
  covers(status: number): boolean {
    if (!this.#stale) return false;
    if (status === 304) return this.#isRevalidating;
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
  }

  restoreConditions(): void {
    if (this.#conditions) setConditions(this.visit.exchange.req.headers, this.#conditions);
  }

  #exchangeConditions(): void {
    const { headers } = this.visit.exchange.req;
    // A soft invalidation says that the page has changed, whatever its validators would say.
    const ours = this.found.isSoftened ? undefined : this.#stale?.conditions;
    const theirs = CONDITIONS.filter((name) => headers[name] !== undefined);
    // Where nothing would be stored, the handler's own 304 is the cheaper answer.
    const mayFill = PASSING.includes(this.visit.mount.flights.refusalOf(this.found));
    if (!ours && !(theirs.length > 0 && mayFill)) return;

    this.#conditions = Object.fromEntries(theirs.map((name) => [name, headers[name]]));
    this.#isRevalidating = ours !== undefined;
    setConditions(headers, ours ?? {});
  }

  #answer(): void {
    const { res } = this.visit.exchange;
    // The head is the one that was swallowed: the status may have been changed since.
    const status = this.capture.head?.status ?? res.statusCode;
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

function setConditions(headers: Record<string, unknown>, conditions: Conditions): void {
  for (const name of CONDITIONS) Reflect.deleteProperty(headers, name);
  Object.assign(headers, conditions);
}
