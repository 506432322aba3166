import type { Headers } from '../http/fields';
import { directivesOf, madePrivate } from '../http/headers/cache-control';
import { setsCookie } from '../http/headers/cookies';
import { credentialOf } from '../http/request';
import { hasNonce } from '../http/storable';
import { headersOf } from '../instrument/serverless-http';
import { HeaderReads } from '../node/intercept/header-reads';
import { resetHeaders } from '../node/response';
import type { Rules } from '../strategies/rules';
import type { RequestContext } from './request-context';

const LIFETIME = /\b(?:max-age|s-maxage)=/i;

/** Gives the policy's `cacheControl` to a response that leaves without a `Cache-Control`. */
export function addDefaultCacheControl(context: RequestContext, rules: Rules, value: string): void {
  const { req, res } = context;
  /** The hit's own `Age` and `Date`, while they are replaced. */
  let stored: Headers | undefined;

  /** The value's lifetime is for a response of now, as a fresh hit is: it has just been checked. */
  function countFromNow(): void {
    if (stored || !context.isFreshHit) return;
    stored = { age: res.getHeader('age'), date: res.getHeader('date') };
    res.setHeader('Age', '0');
    if (stored.date !== undefined) res.setHeader('Date', new Date().toUTCString());
  }

  function update(): void {
    if (context.hasOwnCacheControl) return stored && resetHeaders(res, stored, ['age', 'date']);
    const safe = HeaderReads.unobserved(req, () => safeValue(context, rules, value));
    if (safe === undefined) return;
    context.setDefaultCacheControl(safe);
    if (LIFETIME.test(safe)) countFromNow();
  }
  const isActive = (): boolean => context.isInnermost;
  context.interceptor.add('defaults', { isActive, ready: update, changed: update });
}

/** The value is written for a whole route. It must not make a CDN keep an error or a personal page. */
function safeValue(context: RequestContext, rules: Rules, value: string): string | undefined {
  const { req, res, state } = context;
  const directives = directivesOf({ 'cache-control': value });
  if (directives.has('no-store')) return value;
  const isPage = [...rules.statuses, 206, 304].includes(res.statusCode | 0);
  if (!isPage && !directives.has('no-cache')) return undefined;

  const headers = res.getHeaders();
  const isPersonal =
    state.isSkipped ||
    state.isPersonal ||
    state.partition !== undefined ||
    credentialOf(headersOf(req), rules.cookies.inRequest) !== undefined ||
    setsCookie(headers, rules.cookies.inResponse) ||
    hasNonce(headers);
  return isPersonal && !directives.has('private') ? madePrivate(value) : value;
}
