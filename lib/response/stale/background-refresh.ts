// RFC 5861 §3: `stale-while-revalidate`.
import { failure } from '../../errors';
import { recentNames } from '../../util';
import type { LookupResult } from '../lookup-result';
import { removeEntry } from '../miss/store-response';
import { Subrequests } from '../subrequests/subrequests';

/**
 * One cache's background refreshes in this process. Each is a copy of the request that found the
 * stale entry, without the query parameters that the key ignores.
 */
export class BackgroundRefreshes {
  readonly #subrequests = new Subrequests();
  /** The entries that one request has missed and, for its ignored query parameters, not stored. */
  readonly #missedOnce = recentNames<true>(2 ** 20);

  /** Starts a refresh unless the entry is being rendered already. Returns false if it cannot. */
  ensure(lookup: LookupResult): boolean {
    const { context, name, policy } = lookup;
    if (this.#subrequests.has(name) || context.cache.inFlight.isRenewing(lookup)) return true;
    let hasReachedCache = false;

    return this.#subrequests.send(lookup, {
      url: policy.cleanUrl ?? context.adapter.url,
      lookedUp({ primary }) {
        hasReachedCache ||= primary === policy.key.primary;
      },
      failed(error, response) {
        if (response) void removeEntry(lookup);
        const { events } = context.cache;
        events.error(failure('TAGSTAMP_HANDLER_FAILED', 'A background refresh threw', error));
      },
      closed(response) {
        // If the server or upstream middleware refuses the copy, the next real request has to render.
        const wasRefused = !response || (response.headersSent && response.statusCode < 500);
        if (wasRefused && !hasReachedCache) void removeEntry(lookup);
      },
    });
  }

  /**
   * A page that is only ever reached with ignored query parameters, as from an advertisement, gets
   * its entry from a refresh. That waits for the second such miss, since many pages get only one.
   */
  afterIgnoredQuery(lookup: LookupResult): void {
    if (lookup.policy.kind === 'dry-run' || lookup.context.cache.inFlight.hitForMiss(lookup))
      return;
    if (this.#missedOnce.delete(lookup.name)) this.ensure(lookup);
    else this.#missedOnce.set(lookup.name, true);
  }
}
