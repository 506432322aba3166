import { directivesOf, madePrivate } from '../http/headers/cache-control';
import { setsCookie } from '../http/headers/cookies';
import { credentialOf } from '../http/request';
import { hasNonce } from '../http/storable';
import { watchHead } from '../node/intercept/watch-head';
import type { Rules } from '../strategies/rules';
import type { Visit } from './request-context';

/** Gives the policy's `cacheControl` to a response that leaves without one. */
export function lendCacheControl(visit: Visit, rules: Rules, value: string): void {
  const { res } = visit.exchange;
  function lend(): void {
    if (res.getHeader('cache-control') !== visit.lentCacheControl) return;
    const fitting = fitted(visit, rules, value);
    if (fitting === undefined || fitting === visit.lentCacheControl) return;
    visit.lentCacheControl = fitting;
    res.setHeader('Cache-Control', fitting);
  }
  watchHead(res, { isActive: () => visit.isInnermost, ready: lend, changed: lend });
}

/** One value serves a whole route, but must not have a CDN keep a failure or a visitor's own page. */
function fitted({ exchange, notes }: Visit, rules: Rules, value: string): string | undefined {
  const { req, res } = exchange;
  const directives = directivesOf({ 'cache-control': value });
  if (directives.has('no-store')) return value;
  const isPage = [...rules.statuses, 206, 304].includes(res.statusCode | 0);
  if (!isPage && !directives.has('no-cache')) return undefined;

  const headers = res.getHeaders();
  const isPersonal =
    notes.isSkipped ||
    notes.partition !== undefined ||
    credentialOf(req, rules.cookies) !== undefined ||
    setsCookie(headers, rules.cookies) ||
    hasNonce(headers);
  return isPersonal && !directives.has('private') ? madePrivate(value) : value;
}
