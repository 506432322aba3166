// The head of a page that has fragments.
import type { ServerResponse } from 'node:http';
import { textOf, type Headers } from '../../http/fields';
import { directivesOf } from '../../http/headers/cache-control';
import { BOUND_TO_BODY } from '../../http/validation';
import type { Markers } from './markers';

/** A CDN heeds these, whatever `Cache-Control` says. */
const FOR_CDNS = /^(?:surrogate-control|edge-control|x-accel-expires)$|cdn-cache-control$/;

/** These are about the shell, and not true of the page. */
const OF_THE_SHELL = new Set([...BOUND_TO_BODY, 'last-modified', 'expires', 'accept-ranges']);

/** Keeps shared caches from storing the page, and browsers from using it again unasked. */
export function makePersonal(res: ServerResponse): void {
  for (const name of res.getHeaderNames()) {
    if (OF_THE_SHELL.has(name) || FOR_CDNS.test(name)) res.removeHeader(name);
  }
  const directives = directivesOf({ 'cache-control': res.getHeader('cache-control') });
  let value = 'private, no-cache';
  for (const kept of ['no-store', 'no-transform']) if (directives.has(kept)) value += `, ${kept}`;
  res.setHeader('Cache-Control', value);
}

/** True if a head lets a shared cache store its page, or has a validator that ignores the fragments. */
export function isShared(headers: Headers): boolean {
  if (Object.keys(headers).some((name) => FOR_CDNS.test(name))) return true;
  if ((headers.etag ?? headers['last-modified']) !== undefined) return true;
  const directives = directivesOf(headers);
  if (directives.has('private') || directives.has('no-store')) return false;
  const isKept = ['public', 'max-age', 's-maxage'].some((it) => directives.has(it));
  return isKept || headers.expires !== undefined;
}

export function namesWithMarker(headers: Headers, markers: Markers): string[] {
  return Object.keys(headers).filter((name) => markers.areIn(textOf(headers[name])));
}
