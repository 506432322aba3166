import { OutgoingMessage, STATUS_CODES } from 'node:http';
import { textOf, type Headers } from '../../http/fields';
import { usesBehind, type HeaderChanges, type HeaderHistory } from '../../http/header-edits';
import { lengthOfWhole } from '../../http/range';
import type { Answer } from '../../http/storable';
import { HeaderUses } from '../../node/intercept/header-uses';
import { copyHeaders, statusMessageOf } from '../../node/response';
import { watchHead } from '../../node/intercept/watch-head';
import type { Exchange } from '../adapter-request';

/** A response's head as the handler left it, without what upstream middleware did afterwards. */
export interface Head extends Answer, HeaderHistory {
  /** Present where it is not the usual one for the status. */
  statusMessage: string | undefined;
  /** The tags of the framework's routes, and its stage. Both move on if the handler calls `next`. */
  routeTags: string[];
  stage: unknown;
}

/** RFC 9110 §15.3.7.3: a 206 that holds the whole body is stored as the 200 that it is. */
export function asWhole(head: Head, request: Headers): Head {
  const length = head.status === 206 ? lengthOfWhole(request, head.headers) : undefined;
  if (length === undefined) return head;
  const headers = { ...head.headers, 'content-length': length, 'content-range': undefined };
  const uses = new Map(head.uses);
  uses.delete('content-range');
  return { ...head, status: 200, statusMessage: undefined, headers, uses };
}

/** Whether a response with this status is still the handler's, fitted to a condition or a range. */
export function standsFor(status: number, head: Head): boolean {
  return status === head.status || status === 304 || (status === 206 && head.status === 200);
}

/** Tells the handler's part of a head from upstream's. Make it before the handler runs. */
export class HeadCopy {
  /** The headers that were there before the handler ran. */
  readonly upstream: Headers;
  /** Whether upstream middleware has a `write` or `end` of its own. */
  readonly #isWrapped: boolean;
  readonly #routeTags: () => string[];
  readonly #uses: HeaderUses;
  /** How things stood when a header that states freshness was last set. */
  #freshness: { stage: unknown; status: number } | undefined;
  /** The handler's values of the headers that upstream changed in its own `write` or `end`. */
  #overwritten: Headers | undefined;

  constructor(readonly exchange: Exchange) {
    this.upstream = copyHeaders(exchange.res);
    const { prototype } = OutgoingMessage;
    this.#isWrapped = exchange.res.write !== prototype.write || exchange.res.end !== prototype.end;
    this.#routeTags = exchange.followRoutes();
    this.#uses = new HeaderUses(exchange.res, Object.keys(this.upstream), (name) => {
      if (name !== 'cache-control' && name !== 'expires') return;
      const status = exchange.draft?.status() ?? exchange.res.statusCode | 0;
      this.#freshness = { stage: exchange.stage(), status };
    });
  }

  /** Call it where the body begins before the head. Until `writeHead`, only upstream then acts. */
  bodyBegins(): void {
    if (this.#overwritten || !this.#isWrapped) return;
    const { res } = this.exchange;
    const uses = this.#uses;
    const wasPaused = uses.isPaused;
    uses.isPaused = true;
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
        uses.isPaused = wasPaused;
      },
    });
  }

  /** Call it where the body that had begun has been dropped, and the headers are set anew. */
  forgetBody(): void {
    this.#overwritten = undefined;
  }

  /** Call it before the headers of an entry that the handler has confirmed are set as its own. */
  inherit(entry: HeaderChanges): void {
    this.#uses.isPaused = true;
    for (const [name, use] of usesBehind(entry)) this.#uses.all.set(name, use);
  }

  /** Call it after the hooks downstream, and before those upstream. */
  take(): Head {
    const { res } = this.exchange;
    this.#uses.isPaused = true;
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
      routeTags: this.#routeTags(),
      uses: this.#uses.all,
      stage,
    };
  }

  /** A route that catches its own failure stays at one stage, so there the order has to tell. */
  #ownsFreshness(stage: unknown, status: number): boolean {
    const set = this.#freshness;
    return set !== undefined && set.stage === stage && (status < 400 || set.status === status);
  }
}
