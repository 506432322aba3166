import { directivesOf, madePrivate } from '../http/headers/cache-control';
import { setsCookie } from '../http/headers/cookies';
import { credentialOf } from '../http/request';
import { hasNonce } from '../http/storable';
import { HeaderReads } from '../node/intercept/header-reads';
import { watchHead } from '../node/intercept/watch-head';
import { headersOf } from '../patches/serverless-http';
import type { Rules } from '../strategies/rules';
import type { RequestContext } from './request-context';

/** Gives the policy's `cacheControl` to a response that leaves without a `Cache-Control`. */
export function addDefaultCacheControl(context: RequestContext, rules: Rules, value: string): void {
  function update(): void {
    if (context.hasOwnCacheControl) return;
    const safe = HeaderReads.unobserved(context.req, () => safeValue(context, rules, value));
    if (safe !== undefined) context.setDefaultCacheControl(safe);
  }
  watchHead(context.res, { isActive: () => context.isInnermost, ready: update, changed: update });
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
