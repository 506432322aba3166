import { allowsStaleIfError, isError } from '../../http/freshness';
import { CONDITIONS } from '../../http/validation';
import { allowChunkedEncoding } from '../../instrument/node';
import { divert } from '../../node/intercept/divert';
import { resetHeaders, send } from '../../node/response';
import type { Entry } from '../../stores/store';
import type { UnsentResponse } from '../adapter-request';
import { clientHasResponse, toNotModified } from '../hit/conditions-and-range';
import { restoreHead, sendBody } from '../hit/send-hit';
import type { LookupResult } from '../lookup-result';
import type { ResponseRecorder } from '../miss/response-recorder';
import type { RequestContext } from '../request-context';
import { merge304, Revalidation } from './revalidation';

/** After one of these, the key's next response may well be storable. */
const TRANSIENT = [undefined, 'status', 'incomplete'];

/**
 * Gives the client another response than the handler's, in three cases:
 * - the handler's 304 confirms the stale entry, which is sent (`revalidation.ts`);
 * - the handler fails, and the stale entry is sent (RFC 5861 §4);
 * - the client's conditions were hidden from the handler to fill the cache, and it gets its 304.
 */
export class ResponseReplacer {
  #stale: Entry | undefined;
  readonly #revalidation: Revalidation | undefined;
  #replacedStatus: number | undefined;

  constructor(
    readonly context: RequestContext,
    readonly lookup: LookupResult,
    readonly recorder: ResponseRecorder,
    hitForMiss: string | undefined,
  ) {
    const { req } = context;
    const { entry, policy } = lookup;
    if (policy.kind === 'dry-run') return;
    this.#stale = entry;
    if (!context.wantsWholeBody) return;

    // A soft invalidation says that the page has changed, whatever its validators say.
    const conditions = lookup.raw.softenedAt === undefined ? entry?.conditions : undefined;
    // If nothing would be stored, the handler's own 304 is the cheaper answer.
    const mayFillCache = (!policy.credential || lookup.hasEntry) && TRANSIENT.includes(hitForMiss);
    const hidesConditions = mayFillCache && CONDITIONS.some((it) => req.headers[it] !== undefined);
    if (conditions || hidesConditions) this.#revalidation = new Revalidation(req, conditions);
  }

  get isRevalidated(): boolean {
    return this.#replacedStatus === 304;
  }

  /** The status of the error that the stale entry has replaced, if it has. */
  get hiddenErrorStatus(): number | undefined {
    return this.isRevalidated ? undefined : this.#replacedStatus;
  }

  /** Replaces a response that is written to `res`, if one of the three cases applies. */
  intercept(isStorable: () => boolean): void {
    if (!this.#stale && !this.#revalidation) return;
    const { req, res } = this.context;
    // The recorded status, since `res.statusCode` may change after the head has been swallowed.
    const status = (): number => this.recorder.head?.status ?? res.statusCode;

    divert(this.context.interceptor, {
      shouldReplace: () => {
        if (!this.context.isInnermost) return false;
        // Sent from here, an entry made from `ctx.body` would skip upstream middleware's changes.
        if (this.#stale?.form && res.statusCode !== 304) this.dropStaleEntry();
        this.restoreClientConditions();
        if (this.canReplace(res.statusCode)) return true;
        return this.#revalidation !== undefined && clientHasResponse(req.headers, res);
      },
      // A client that gets a 304 need not wait for a body that will not be stored.
      needsEnd: () => this.canReplace(status()) || isStorable(),
      sendReplacement: () => {
        if (this.#stale && (status() === 304 || isError(status()))) this.sendStaleEntry(status());
        else send(res, toNotModified(res));
      },
    });
  }

  /** True if the stale entry may be sent in place of a response with this status. */
  canReplace(status: number): boolean {
    if (!this.#stale) return false;
    if (status === 304) return this.#revalidation?.isConfirmedBy(this.context.res) === true;
    return allowsStaleIfError(this.#stale, this.lookup.ttlNow(), status);
  }

  /** Call it only if `canReplace(status)`. */
  sendStaleEntry(status: number, unsent?: UnsentResponse): void {
    const entry = this.#stale as Entry;
    const { res, state } = this.context;
    const { upstream } = this.recorder.headRecorder;
    this.#replacedStatus = status;
    this.dropStaleEntry();
    this.restoreClientConditions();

    if (status === 304) {
      // A handler that answers 304 early does not get as far as its `cache.tag()`.
      state.addTags(entry.tags);
      this.recorder.recordRevalidated(entry, () => merge304(res, entry, upstream, !!unsent));
    } else {
      const now = this.lookup.now();
      // Drop the error's headers first.
      resetHeaders(res, upstream);
      restoreHead(res, entry, now);
    }
    allowChunkedEncoding(res);
    sendBody(this.context, entry, unsent);
  }

  /** Call it when the handler is done: a 304 or an error from upstream middleware is not replaced. */
  dropStaleEntry(): void {
    this.#stale = undefined;
    this.#revalidation?.removeCacheConditions();
  }

  restoreClientConditions(): void {
    this.#revalidation?.restoreClientConditions();
  }
}
