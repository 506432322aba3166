// RFC 9111 §4.3: ask the handler whether a stale entry is still right, and merge its 304.
import type { IncomingMessage, ServerResponse } from 'node:http';
import vary from 'vary';
import { textOf, type Headers } from '../../http/fields';
import { BOUND_TO_BODY, CONDITIONS, isNotModified, type Conditions } from '../../http/validation';
import { replaceConditions } from '../../node/request';
import { applyEdit, resetHeaders, setStatus } from '../../node/response';
import type { Entry } from '../../stores/store';

/**
 * Replaces the client's `If-None-Match` and `If-Modified-Since` while the handler runs: with the stale
 * entry's validators, or with nothing, so that the handler gives a whole response to store.
 */
export class Revalidation {
  readonly #clientConditions: Conditions;
  #cacheConditions: Conditions | undefined;

  constructor(
    readonly req: IncomingMessage,
    cacheConditions: Conditions | undefined,
  ) {
    const given = CONDITIONS.filter((name) => req.headers[name] !== undefined);
    this.#clientConditions = Object.fromEntries(given.map((name) => [name, req.headers[name]]));
    this.#cacheConditions = cacheConditions;
    replaceConditions(req, cacheConditions ?? {});
  }

  /** §4.3.4: a 304 with the client's ETag, and not the entry's, does not confirm the entry. */
  isConfirmedBy(notModified: ServerResponse): boolean {
    if (!this.#cacheConditions) return false;
    const etag = textOf(notModified.getHeader('etag'));
    const matches = (conditions: Conditions): boolean =>
      etag !== '' && isNotModified({ 'if-none-match': conditions['if-none-match'] }, 200, { etag });
    return matches(this.#cacheConditions) || !matches(this.#clientConditions);
  }

  /** Upstream middleware must not take the cache's conditions for the client's, and answer 304. */
  removeCacheConditions(): void {
    if (this.#cacheConditions) replaceConditions(this.req, {});
    this.#cacheConditions = undefined;
  }

  restoreClientConditions(): void {
    replaceConditions(this.req, this.#clientConditions);
  }
}

/**
 * §3.2: merges a stored entry into the handler's 304. The headers that the 304 has set win, and the
 * entry gives the status and the other headers. `upstream` are the headers from before the handler.
 */
export function merge304(
  res: ServerResponse,
  entry: Entry,
  upstream: Headers,
  isUnsent: boolean,
): void {
  // Express has taken `Content-Type` off the 304, whoever had set it, and Koa would do so.
  const lost = res.hasHeader('content-type') && !isUnsent ? [] : ['content-type'];
  resetHeaders(res, upstream, [...BOUND_TO_BODY, ...lost]);
  setStatus(res, entry.status, entry.statusMessage);

  for (const edit of entry.headers) {
    const [, spelling, lines] = edit;
    const name = spelling.toLowerCase();
    // The stored `Date` would make the revalidated response as old as it was before.
    if (name === 'date') continue;
    if (textOf(res.getHeader(name)) === textOf(upstream[name])) applyEdit(res, edit);
    // The stored body still depends on the request headers that its own `Vary` named.
    else if (name === 'vary' && lines.length > 0) vary(res, textOf(lines));
  }
}
