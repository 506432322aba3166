import { STATUS_CODES, type ServerResponse } from 'node:http';
import { linesOf, textOf, type Headers } from '../http/fields';
import type { Answer } from '../http/storable';
import type { Exchange } from './exchange';
import { watchHead, watchHeaders } from './watch-head';

/** A response's head as the handler left it, without what upstream middleware did afterwards. */
export interface Head extends Answer {
  /** Present where it is not the usual one for the status. */
  statusMessage: string | undefined;
  /** The headers that were there before the handler ran. */
  upstream: Headers;
  /** The headers' names in the handler's letter case. */
  spellings: string[];
  /** The framework's routes and stage at that moment. Both move on if the handler calls `next`. */
  routes: string[];
  stage: unknown;
}

/** Tells the handler's part of a head from upstream's. Make it before the handler runs. */
export class HeadCopy {
  readonly #upstream: Headers;
  readonly #routes: () => string[];
  /** How things stood when a header that states freshness was last set. */
  #freshness: { stage: unknown; status: number } | undefined;
  /** The handler's values of the headers that upstream changed in its own `write` or `end`. */
  #overwritten: Headers | undefined;

  constructor(readonly exchange: Exchange) {
    this.#upstream = copyHeaders(exchange.res);
    this.#routes = exchange.followRoutes();
    watchHeaders(exchange.res, (name) => {
      if (!/^(?:cache-control|expires)$/i.test(name)) return;
      this.#freshness = { stage: exchange.stage(), status: exchange.res.statusCode | 0 };
    });
  }

  /** Call it where the body begins before the head. Until `writeHead`, only upstream then acts. */
  bodyBegins(): void {
    if (this.#overwritten) return;
    const { res } = this.exchange;
    const own = copyHeaders(res);
    // However late a coding appears, the bytes that were copied do not have it.
    const overwritten: Record<string, Headers[string]> = {
      'content-encoding': own['content-encoding'],
    };
    this.#overwritten = overwritten;
    // The newest hook runs first, so this one comes before those downstream add their headers.
    watchHead(res, {
      ready() {
        const now = res.getHeaders();
        for (const name in { ...own, ...now }) {
          if (textOf(own[name]) !== textOf(now[name])) overwritten[name] = own[name];
        }
      },
    });
  }

  /** Call it after the hooks downstream, and before those upstream. */
  take(): Head {
    const { req, res } = this.exchange;
    // Express 4 takes a status as a string too.
    const status = res.statusCode | 0;
    // HTTP/2 has no reason phrase, and Node warns whoever asks for it.
    const statusMessage = req.httpVersionMajor === 1 ? res.statusMessage : undefined;
    const stage = this.exchange.stage();
    return {
      status,
      statusMessage: statusMessage === STATUS_CODES[status] ? undefined : statusMessage,
      headers: { ...copyHeaders(res), ...this.#overwritten },
      ownsFreshness: this.#ownsFreshness(stage, status),
      upstream: this.#upstream,
      // Every outgoing message of HTTP/1 has this method, though its type is on requests alone.
      spellings: (res as { getRawHeaderNames?: () => string[] }).getRawHeaderNames?.() ?? [],
      routes: this.#routes(),
      stage,
    };
  }

  /** A route that catches its own failure stays at one stage, so there the order has to tell. */
  #ownsFreshness(stage: unknown, status: number): boolean {
    const set = this.#freshness;
    return set !== undefined && set.stage === stage && (status < 400 || set.status === status);
  }
}

/** `getHeaders` shares its lists with the response, where `appendHeader` changes them. */
function copyHeaders(res: ServerResponse): Headers {
  const headers = res.getHeaders();
  for (const name in headers) {
    if (Array.isArray(headers[name])) headers[name] = linesOf(headers[name]);
  }
  return headers;
}
