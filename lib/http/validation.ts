// The rules on conditional requests. `merge304` in response/stale/revalidation.ts merges a 304 into an entry.
import fresh from 'fresh';
import { textOf, type Headers } from './fields';

export const CONDITIONS = ['if-none-match', 'if-modified-since'] as const;

/** The request headers that ask whether a response has changed. */
export type Conditions = Partial<Record<(typeof CONDITIONS)[number], string>>;

/** RFC 9111 §3.2: a 304 does not update these, because the stored bytes depend on them. */
export const BOUND_TO_BODY = [
  ...['content-encoding', 'content-length', 'content-range', 'etag'],
  ...['content-md5', 'content-digest', 'repr-digest', 'digest'],
];

/** What the `etag` package makes of a body, as in Express's `res.send`. */
const BODY_HASH = /^(?:W\/)?"[\da-f]+-[\w+/]{27}"$/;

/** RFC 9111 §4.3.1: the request headers to revalidate a response, if that can save work. */
export function conditionsFor(status: number, headers: Headers): Conditions | undefined {
  const [etag, modified] = [textOf(headers.etag), textOf(headers['last-modified'])];
  // An `ETag` that hashes the body needs a full rendering, so a 304 would save nothing.
  if (status >= 300 || BODY_HASH.test(etag) || !(etag || modified)) return undefined;
  return {
    ...(etag && { 'if-none-match': etag }),
    ...(modified && { 'if-modified-since': modified }),
  };
}

export function isConditional(request: Headers): boolean {
  return Boolean(request['if-none-match'] ?? request['if-modified-since']);
}

/** RFC 9110 §13.2. Express and Koa use `fresh` too. */
export function isNotModified(request: Headers, status: number, response: Headers): boolean {
  return status < 300 && fresh(request, response);
}
