// RFC 5861 §3: `stale-while-revalidate`.
import type { ServerResponse } from 'node:http';
import { failure } from '../../errors';
import { CONDITIONS } from '../../http/validation';
import { Subrequest } from '../../node/subrequest';
import { clearTimeout, setTimeout } from '../../node/timers';
import type { Key } from '../../stores/store';
import type { InFlightRenderings } from '../coalescing/in-flight';
import type { LookupResult } from '../lookup-result';
import { removeEntry } from '../miss/store-response';
import type { RequestContext } from '../request-context';
import { ResponseState } from '../response-state';

/** A refresh is aborted after so many milliseconds, or after `waitTimeout` if that is longer. */
const TIMEOUT = 60_000;

/** Room for the head, and for what upstream middleware adds to the body. */
const SPARE_BYTES = 2 ** 20;

/**
 * One cache's background refreshes in this process. Each is a copy of the request that found the
 * stale entry, and passes through the whole application as any request does.
 */
export class BackgroundRefreshes {
  readonly #running = new Map<string, Subrequest>();

  constructor(readonly inFlight: InFlightRenderings) {}

  /** Starts a refresh unless the entry is being rendered already. Returns false if it cannot. */
  ensure(context: RequestContext, lookup: LookupResult): boolean {
    if (this.#running.has(lookup.name) || this.inFlight.isRenewing(lookup)) return true;

    const subrequest = Subrequest.of(context.req, {
      url: context.adapter.url,
      without: [...CONDITIONS, 'range', 'if-range'],
      maxBytes: 2 * context.cache.maxBodyBytes + SPARE_BYTES,
    });
    if (subrequest) this.#start(subrequest, context, lookup);
    return subrequest !== undefined;
  }

  abort(): void {
    for (const subrequest of this.#running.values()) subrequest.abort();
    this.#running.clear();
  }

  #start(subrequest: Subrequest, context: RequestContext, lookup: LookupResult): void {
    const { events, waitTimeout } = context.cache;
    const { name } = lookup;
    const timer = setTimeout(() => subrequest.abort(), Math.max(TIMEOUT, waitTimeout)).unref();
    let response: ServerResponse | undefined;
    let hasReachedCache = false;

    function lookedUp({ primary }: Key): void {
      hasReachedCache ||= primary === lookup.policy.key.primary;
    }
    function failed(error: unknown): void {
      subrequest.abort();
      if (response) void removeEntry(context, lookup);
      events.error(failure('TAGSTAMP_HANDLER_FAILED', 'A background refresh threw', error));
    }

    this.#running.set(name, subrequest);
    subrequest.send({
      received(res) {
        response = res;
        ResponseState.of(res).markAsRefresh({ lookedUp, failed });
      },
      failed,
      closed: () => {
        clearTimeout(timer);
        if (this.#running.get(name) !== subrequest) return;
        this.#running.delete(name);
        // If the server or upstream middleware refuses the copy, the next real request has to render.
        const wasRefused = !response || (response.headersSent && response.statusCode < 500);
        if (wasRefused && !hasReachedCache) void removeEntry(context, lookup);
      },
    });
  }
}
