import { textOf } from '../../http/fields';
import { CONDITIONS, isNotModified, type Conditions } from '../../http/validation';
import { replaceHeaders } from '../../node/request';
import type { Entry } from '../../stores/store';
import type { Finding } from '../lookup-result';
import type { Visit } from '../request-context';

/** Refusals that say nothing of whether the key's next response can be stored. */
const PASSING = [undefined, 'status', 'incomplete'];

/**
 * The conditions that the handler sees in the place of the client's: those that can confirm a stale
 * entry, or none, so that it gives a whole response to store.
 */
export class Question {
  readonly #theirs: Conditions;
  #ours: Conditions | undefined;

  /** Returns nothing where the request is best left as it is. */
  static put(visit: Visit, found: Finding, stale: Entry | undefined): Question | undefined {
    if (!visit.wantsWhole) return undefined;
    // A soft invalidation says that the page has changed, whatever its validators would say.
    const ours = found.isSoftened ? undefined : stale?.conditions;
    const { headers } = visit.exchange.req;
    const isConditional = CONDITIONS.some((name) => headers[name] !== undefined);
    return ours || (isConditional && mayFill(visit, found)) ? new Question(visit, ours) : undefined;
  }

  private constructor(
    readonly visit: Visit,
    ours: Conditions | undefined,
  ) {
    const { req } = visit.exchange;
    const given = CONDITIONS.filter((name) => req.headers[name] !== undefined);
    this.#theirs = Object.fromEntries(given.map((name) => [name, req.headers[name]]));
    this.#ours = ours;
    replaceHeaders(req, CONDITIONS, ours ?? {});
  }

  /** RFC 9111 §4.3.4: a 304 that names the client's version, and not ours, confirms only that. */
  isConfirmedBy304(): boolean {
    const etag = textOf(this.visit.exchange.res.getHeader('etag'));
    const names = (conditions: Conditions): boolean =>
      etag !== '' && isNotModified({ 'if-none-match': conditions['if-none-match'] }, 200, { etag });
    return this.#ours !== undefined && (names(this.#ours) || !names(this.#theirs));
  }

  /** Upstream middleware must not answer the cache's conditions, as if they were the client's. */
  withdraw(): void {
    if (this.#ours) replaceHeaders(this.visit.exchange.req, CONDITIONS, {});
    this.#ours = undefined;
  }

  /** Gives the request the client's own conditions back. */
  restore(): void {
    replaceHeaders(this.visit.exchange.req, CONDITIONS, this.#theirs);
  }
}

/** Where nothing would be stored, the handler's own 304 is the cheaper answer. */
function mayFill({ mount }: Visit, found: Finding): boolean {
  const mayBeShared = !found.plan.credential || found.entry !== undefined;
  return mayBeShared && PASSING.includes(mount.flights.refusalOf(found));
}
