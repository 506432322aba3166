import { failure } from '../errors';
import { CONDITIONS } from '../http/validation';
import { echoOf, type Echo } from '../node/echo';
import { clearTimeout, setImmediate, setTimeout } from '../node/timers';
import type { Finding } from './finding';
import { discard } from './keep';
import { notesOf } from './notes';
import type { Visit } from './visit';

/** A refresh that takes longer than this, and than `waitTimeout`, is given up. */
const PATIENCE = 60_000;

/** Room for a head, and for what upstream middleware adds to a body. */
const SPARE_BYTES = 2 ** 20;

/**
 * The background refreshes of one cache in this process. Each is a copy of the request that found
 * the stale entry, and passes through the whole application as any request does.
 */
export class Refreshes {
  readonly #running = new Map<string, Echo>();

  /** Sees to it that the entry is being rendered anew. Returns false where that cannot be done. */
  ensure(visit: Visit, found: Finding): boolean {
    const { exchange, mount } = visit;
    if (this.#running.has(found.name) || mount.flights.isRenewing(found)) return true;

    const echo = echoOf(exchange.req, {
      url: exchange.url,
      without: [...CONDITIONS, 'range', 'if-range'],
      maxBytes: 2 * mount.maxBodyBytes + SPARE_BYTES,
    });
    if (echo) this.#start(echo, visit, found);
    return echo !== undefined;
  }

  abort(): void {
    for (const echo of this.#running.values()) echo.abort();
  }

  #start(echo: Echo, visit: Visit, found: Finding): void {
    const { events, flights } = visit.mount;
    const { name } = found;
    const timer = setTimeout(echo.abort, Math.max(PATIENCE, flights.waitTimeout)).unref();
    let hasArrived = false;

    this.#running.set(name, echo);
    notesOf(echo.res).refresh = {
      reached: ({ plan }) => void (hasArrived ||= plan.key.primary === found.plan.key.primary),
    };
    echo.res.once('close', () => {
      clearTimeout(timer);
      this.#running.delete(name);
      // Upstream middleware turned the copy away. So that the next request renders, the entry goes.
      if (!hasArrived && echo.res.headersSent && echo.res.statusCode < 500) discard(visit, found);
    });

    // The stale response leaves first.
    setImmediate(() => {
      echo.dispatch().catch((error: unknown) => {
        echo.abort();
        // The listener may need what only a real request has, such as an HTTP/2 stream.
        discard(visit, found);
        events.error(failure('TAGSTAMP_HANDLER_FAILED', 'A background refresh threw', error));
      });
    });
  }
}
