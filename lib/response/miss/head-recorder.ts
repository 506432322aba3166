import { OutgoingMessage, STATUS_CODES } from 'node:http';
import { isSpellingOf, textOf, type Headers } from '../../http/fields';
import { headerUsesOf, type HeaderChanges, type HeaderHistory } from '../../http/header-edits';
import { lengthOfWhole } from '../../http/range';
import type { HandlerResponse } from '../../http/storable';
import { headerSpellings } from '../../instrument/node';
import { HeaderUses } from '../../node/intercept/header-uses';
import { watchHead } from '../../node/intercept/interceptor';
import { copyHeaders, statusMessageOf } from '../../node/response';
import type { AdapterRequest } from '../adapter-request';

/** A response's status and headers as the handler left them, before upstream middleware's hooks. */
export interface Head extends HandlerResponse, HeaderHistory {
  /** Present if it is not the usual one for the status. */
  statusMessage: string | undefined;
  /** True if its `Cache-Control` has replaced an earlier one. */
  hasReplacedControl: boolean;
  /** These two are read with the head, since they change if the handler calls `next` afterwards. */
  routeTags: string[];
  handlerToken: unknown;
}

/** True if a response with this status is the recorded one, or a 304 or 206 made from it. */
export function isMadeFrom(head: Head, status: number): boolean {
  return status === head.status || status === 304 || (status === 206 && head.status === 200);
}

/** Tells the handler's headers from upstream middleware's. Make it before the handler runs. */
export class HeadRecorder {
  /** The headers that were there before the handler ran. */
  readonly upstream: Headers;
  /** True if upstream middleware has wrapped `write` or `end`. */
  readonly #isWrapped: boolean;
  readonly #uses: HeaderUses;
  /** The handler and the status at the time when `Cache-Control` or `Expires` was last set. */
  #freshnessSetBy: { handlerToken: unknown; status: number } | undefined;
  #timesControlWasSet = 0;
  /** The handler's values of the headers that upstream has changed within its `write` or `end`. */
  #overwritten: Headers | undefined;

  constructor(readonly adapter: AdapterRequest) {
    const { res } = adapter;
    const { prototype } = OutgoingMessage;
    this.upstream = copyHeaders(res);
    this.#isWrapped = res.write !== prototype.write || res.end !== prototype.end;
    adapter.trackRoutes();
    this.#uses = new HeaderUses(res, this.upstream, (name) => {
      if (isSpellingOf('cache-control', name)) this.#timesControlWasSet += 1;
      else if (!isSpellingOf('expires', name)) return;
      const status = adapter.unsent?.status() ?? res.statusCode | 0;
      this.#freshnessSetBy = { handlerToken: adapter.handlerToken(), status };
    });
  }

  /** Call it if the body begins before the head. From then until `writeHead`, only upstream runs. */
  bodyBegins(): void {
    if (this.#overwritten || !this.#isWrapped) return;
    const { res } = this.adapter;
    const resume = this.#uses.pause();
    const own = copyHeaders(res);
    // The recorded bytes do not have a coding that appears later, however late.
    const overwritten: typeof own = { 'content-encoding': own['content-encoding'] };
    this.#overwritten = overwritten;
    // The newest hook runs first, so this one runs before downstream hooks add their headers.
    watchHead(res, {
      ready() {
        const now = res.getHeaders();
        for (const name in { ...own, ...now }) {
          if (textOf(own[name]) !== textOf(now[name])) overwritten[name] = own[name];
        }
        resume();
      },
    });
  }

  /** Call it before a revalidated entry's headers are set, so that they count as the handler's. */
  inherit(entry: HeaderChanges): void {
    this.#uses.pause();
    this.#overwritten = undefined;
    for (const [name, use] of headerUsesOf(entry)) this.#uses.all.set(name, use);
  }

  /** Call it after the downstream hooks of `writeHead`, and before the upstream ones. */
  take(): Head {
    const { adapter } = this;
    const { req, res } = adapter;
    this.#uses.pause();
    // Express 4 takes a status as a string too.
    const status = res.statusCode | 0;
    const message = statusMessageOf(res);
    const handlerToken = adapter.handlerToken();
    const headers = copyHeaders(res);
    const head = {
      status,
      statusMessage: message && message !== STATUS_CODES[status] ? message : undefined,
      headers: this.#overwritten ? Object.assign(headers, this.#overwritten) : headers,
      hasOwnLifetime: this.#hasOwnLifetime(handlerToken, status),
      hasReplacedControl: this.#timesControlWasSet > ('cache-control' in this.upstream ? 0 : 1),
      upstream: this.upstream,
      spellings: headerSpellings(res),
      routeTags: adapter.routeTags(),
      uses: this.#uses.all,
      handlerToken,
    };
    return status === 206 ? as200IfWhole(head, req.headers) : head;
  }

  /** For an error status, trust `Cache-Control` only if it was set after the status. */
  #hasOwnLifetime(handlerToken: unknown, status: number): boolean {
    const set = this.#freshnessSetBy;
    if (!set || set.handlerToken !== handlerToken) return false;
    return status < 400 || set.status === status;
  }
}

/** RFC 9110 §15.3.7.3: a 206 that holds the whole body is stored as a 200. */
function as200IfWhole(head: Head, request: Headers): Head {
  const length = lengthOfWhole(request, head.headers);
  if (length === undefined) return head;
  const headers = { ...head.headers, 'content-length': length, 'content-range': undefined };
  const uses = new Map(head.uses);
  uses.delete('content-range');
  return { ...head, status: 200, statusMessage: undefined, headers, uses };
}
