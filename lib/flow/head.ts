import { OutgoingMessage, STATUS_CODES } from 'node:http';
import { textOf, type Headers } from '../http/fields';
import type { Answer } from '../http/storable';
import { copyHeaders, statusMessageOf } from '../node/response';
import { watchHead, watchHeaders } from '../node/watch-head';
import type { Exchange } from './exchange';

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

const STATES_FRESHNESS = /^(?:cache-control|expires)$/i;

/** Tells the handler's part of a head from upstream's. Make it before the handler runs. */
export class HeadCopy {
  /** The headers that were there before the handler ran. */
  readonly upstream: Headers;
  /** Whether upstream middleware has a `write` or `end` of its own. */
  readonly #isWrapped: boolean;
  readonly #routes: () => string[];
  /** How things stood when a header that states freshness was last set. */
  #freshness: { stage: unknown; status: number } | undefined;
  /** The handler's values of the headers that upstream changed in its own `write` or `end`. */
  #overwritten: Headers | undefined;

  constructor(readonly exchange: Exchange) {
    this.upstream = copyHeaders(exchange.res);
    const { prototype } = OutgoingMessage;
    this.#isWrapped = exchange.res.write !== prototype.write || exchange.res.end !== prototype.end;
    this.#routes = exchange.followRoutes();
    watchHeaders(exchange.res, (name) => {
      if (!STATES_FRESHNESS.test(name)) return;
      const status = exchange.draft?.status() ?? exchange.res.statusCode | 0;
      this.#freshness = { stage: exchange.stage(), status };
    });
  }

  /** Call it where the body begins before the head. Until `writeHead`, only upstream then acts. */
  bodyBegins(): void {
    if (this.#overwritten || !this.#isWrapped) return;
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

  /** Call it where the body that had begun has been dropped, and the headers are set anew. */
  forgetBody(): void {
    this.#overwritten = undefined;
  }

  /** Call it after the hooks downstream, and before those upstream. */
  take(): Head {
    const { res } = this.exchange;
    // Express 4 takes a status as a string too.
    const status = res.statusCode | 0;
    const statusMessage = statusMessageOf(res);
    const stage = this.exchange.stage();
    return {
      status,
      statusMessage:
        statusMessage && statusMessage !== STATUS_CODES[status] ? statusMessage : undefined,
      headers: Object.assign(copyHeaders(res), this.#overwritten),
      ownsFreshness: this.#ownsFreshness(stage, status),
      upstream: this.upstream,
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
