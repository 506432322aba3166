// A subrequest repeats its visitor's credentials, and its response reaches nobody. If the application
// replaces a one-time credential in either of the two requests, the visitor could be signed out.
import type { ServerResponse } from 'node:http';
import { TagstampError } from '../../errors';
import { credentialNames, renewsCredentials, replacementsIn } from '../../http/credentials';
import type { Sent } from '../../http/credentials';
import { linesOf } from '../../http/fields';
import { nameOf } from '../../http/headers/cookies';
import { afterHead } from '../../node/connection';
import { watchHead } from '../../node/intercept/interceptor';
import { distinct } from '../../node/request';
import type { CacheState } from '../middleware';
import type { RequestContext } from '../request-context';
import type { ResolvedPolicy } from '../resolve-policy';

/** The caches whose application has replaced a credential in a response that no visitor got. */
const lossy = new WeakSet<CacheState>();

/** The credentials that a subrequest copies from its visitor's request. */
export class CopiedCredentials {
  #hasPassedOn = false;

  /** Absent if the subrequest would have none. */
  static of(context: RequestContext, policy: ResolvedPolicy): CopiedCredentials | undefined {
    const { shell, choice } = policy;
    const { inResponse } = choice.rules.cookies;
    const sent = { headers: distinct(context.req.rawHeaders), isIgnored: inResponse };
    // A cookie that `cookies.only` leaves out may still be one that works only once.
    const hasAny = shell?.isAnonymous
      ? shell.cookiesForVariant(context.req.headers).some((pair) => !inResponse(nameOf(pair)))
      : credentialNames(sent.headers).length > 0;
    return hasAny ? new CopiedCredentials(context, sent) : undefined;
  }

  private constructor(
    readonly visitor: RequestContext,
    readonly sent: Sent,
  ) {}

  /** False once a subrequest has cost a visitor a credential. */
  get mayBeSentUnawaited(): boolean {
    return !lossy.has(this.visitor.cache);
  }

  /** True if the visitor's response has renewed them, or upstream middleware may yet do so. */
  get mayBeRenewed(): boolean {
    const { state, adapter } = this.visitor;
    return state.isWrappedUpstream || adapter.mayActAfterHandler?.() === true || this.#areRenewed;
  }

  /** Calls back when the visitor's head is final, and tells whether the credentials still hold. */
  whenSettled(listener: (areValid: boolean) => void): void {
    const { req, res } = this.visitor;
    afterHead(req, res, () => listener(res.headersSent && !this.#areRenewed));
  }

  /** If the subrequest's response has replaced them, gives the visitor the new ones, or reports their loss. */
  passOn(from: ServerResponse): void {
    if (this.#hasPassedOn) return;
    this.#hasPassedOn = true;
    const headers = from.getHeaders();
    const names = replacementsIn(this.sent, headers);
    if (names.length === 0) return;
    const { res } = this.visitor;
    if (res.headersSent) return this.#reportLoss(names);

    watchHead(res, {
      ready() {
        for (const name of names) {
          const own = name === 'set-cookie' ? linesOf(res.getHeader(name)) : [];
          res.setHeader(name, [...linesOf(headers[name]), ...own]);
        }
      },
    });
  }

  get #areRenewed(): boolean {
    return renewsCredentials(this.sent, this.visitor.res.getHeaders());
  }

  #reportLoss(names: readonly string[]): void {
    const { cache } = this.visitor;
    if (lossy.has(cache)) return;
    lossy.add(cache);
    const message = `The application replaced a visitor's credential (${names.join(', ')}) during a background rendering, so the visitor did not get the new one. This process now copies no more requests that have credentials. Do not replace one in such a copy, whose req.socket.remotePort is 0.`;
    cache.events.error(new TagstampError('TAGSTAMP_CREDENTIAL_LOST', message));
  }
}
