import type { ServerResponse } from 'node:http';
import { failure } from '../../errors';
import { CONDITIONS } from '../../http/validation';
import { Subrequest } from '../../node/subrequest';
import { clearTimeout, setTimeout } from '../../node/timers';
import type { Finding } from '../lookup-result';
import { discard } from '../miss/store-response';
import { notesOf } from '../response-state';
import type { Visit } from '../request-context';

/** A refresh that takes longer than this, and than `waitTimeout`, is given up. */
const PATIENCE = 60_000;

/** Room for a head, and for what upstream middleware adds to a body. */
const SPARE_BYTES = 2 ** 20;

/**
 * The background refreshes of one cache in this process. Each is a copy of the request that found
 * the stale entry, and passes through the whole application as any request does.
 */
export class Refreshes {
  readonly #running = new Map<string, Subrequest>();

  /** Sees to it that the entry is being rendered anew. Returns false where that cannot be done. */
  ensure(visit: Visit, found: Finding): boolean {
    const { exchange, mount } = visit;
    if (this.#running.has(found.name) || mount.flights.isRenewing(found)) return true;

    const subrequest = Subrequest.of(exchange.req, {
      url: exchange.url,
      without: [...CONDITIONS, 'range', 'if-range'],
      maxBytes: 2 * mount.maxBodyBytes + SPARE_BYTES,
    });
    if (subrequest) this.#start(subrequest, visit, found);
    return subrequest !== undefined;
  }

  abort(): void {
    for (const subrequest of this.#running.values()) subrequest.abort();
    this.#running.clear();
  }

  #start(subrequest: Subrequest, visit: Visit, found: Finding): void {
    const { events, flights } = visit.mount;
    const { name } = found;
    const limit = Math.max(PATIENCE, flights.waitTimeout);
    const timer = setTimeout(() => subrequest.abort(), limit).unref();
    let response: ServerResponse | undefined;
    let hasArrived = false;

    function reached({ plan }: Finding): void {
      hasArrived ||= plan.key.primary === found.plan.key.primary;
    }
    function failed(error: unknown): void {
      subrequest.abort();
      if (response) discard(visit, found);
      events.error(failure('TAGSTAMP_HANDLER_FAILED', 'A background refresh threw', error));
    }

    this.#running.set(name, subrequest);
    subrequest.send({
      received(res) {
        response = res;
        notesOf(res).refresh = { reached, failed };
      },
      failed,
      closed: () => {
        clearTimeout(timer);
        if (this.#running.get(name) !== subrequest) return;
        this.#running.delete(name);
        // The server or upstream middleware turned the copy away. So that the next request renders, the entry goes.
        const wasRefused = !response || (response.headersSent && response.statusCode < 500);
        if (wasRefused && !hasArrived) discard(visit, found);
      },
    });
  }
}
