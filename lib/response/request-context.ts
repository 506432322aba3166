import type { IncomingMessage, ServerResponse } from 'node:http';
import { textOf, type Headers } from '../http/fields';
import { asksForWholeBody } from '../http/range';
import type { Reason } from '../http/reason';
import { pathOf } from '../http/request';
import { checkNode, serverOf } from '../instrument/node';
import { hasClientLeft } from '../node/connection';
import { HeaderReads } from '../node/intercept/header-reads';
import { Interceptor } from '../node/intercept/interceptor';
import type { Awaitable } from '../node/promises';
import type { CacheEvents, RequestEvent } from '../observability/events';
import { routeName } from '../report/names';
import type { Previous } from '../report/tally';
import type { Entry } from '../stores/store';
import type { Choice } from '../strategies/chooser';
import type { AdapterRequest } from './adapter-request';
import type { CacheState, MiddlewareInstance } from './middleware';
import type { RequestBody } from './request-body';
import { ResponseState } from './response-state';

type Outcome = 'hit' | 'miss' | 'bypass';

const RESULTS = ['match', 'mismatch', 'inconclusive'] as const;

export type ComparisonResult = (typeof RESULTS)[number];

type OwnFields<Name extends Outcome> = Omit<CacheEvents[Name], keyof RequestEvent>;

/** The state of one request within one cache middleware. */
export class RequestContext {
  readonly cache: CacheState;
  readonly req: IncomingMessage;
  readonly res: ServerResponse;
  /** Shared with the other cache middlewares that the request passes. */
  readonly state: ResponseState;
  /** 1 in the first cache middleware that the request enters. */
  readonly depth: number;
  /** As it was on entry: later middleware may change `req.method`. */
  readonly method: string;
  /** The rewritten path, if there is one, and then the path as sent. */
  readonly paths: readonly string[];
  /** True if the response comes from an entry that is not stale. */
  isFreshHit = false;
  /** True if a hit has the entry's own body, which upstream middleware has not changed. */
  isSentAsStored = false;
  /** Present for a read by POST or QUERY. */
  body: RequestBody | undefined;
  #isHoldingBody = false;
  #isNotAdmitted = false;
  #interceptor: Interceptor | undefined;
  #choice: Choice | undefined;
  #previous: Previous | undefined;
  #defaultCacheControl: string | undefined;
  /** The members of `Cache-Status` that caches nearer to the origin have set, and ours. */
  #otherStatuses: string | undefined;
  #ownStatus = '';

  constructor(
    readonly middleware: MiddlewareInstance,
    readonly adapter: AdapterRequest,
  ) {
    const { req, res, url, rewrittenUrl } = adapter;
    this.cache = middleware.cache;
    this.req = req;
    this.res = res;
    this.state = ResponseState.of(res);
    this.depth = this.state.enterMiddleware(adapter);
    // An outer cache middleware may be observing the request, and some are observed from their start.
    HeaderReads.of(req)?.pause();
    this.method = req.method ?? '';
    this.paths = rewrittenUrl === undefined ? [pathOf(url)] : [pathOf(rewrittenUrl), pathOf(url)];
  }

  /** It stands where this middleware does, between downstream hooks and upstream ones. */
  get interceptor(): Interceptor {
    return (this.#interceptor ??= new Interceptor(this.res));
  }

  /** If a request passes two cache middlewares, only the inner one stores and reports. */
  get isInnermost(): boolean {
    return this.depth === this.state.depth;
  }

  /** True if the handler should answer with the whole body: not for HEAD, or for a range. */
  get wantsWholeBody(): boolean {
    return this.method !== 'HEAD' && asksForWholeBody(this.req.headers);
  }

  /**
   * True if the response's `finish` event has to wait for Redis. A request without a server comes from
   * a serverless adapter, and the platform freezes the process as soon as it has the response.
   */
  get mayBeFrozen(): boolean {
    return this.cache.isStoreRemote && !serverOf(this.req);
  }

  /** Throws if a `match` callback does, and a `URIError` for a path that cannot be decoded. */
  choosePolicy(): Choice {
    return (this.#choice ??= this.middleware.choose(this.paths, this.adapter));
  }

  /** Call it before the cache waits for a body. */
  holdBody(): void {
    this.#isHoldingBody = !this.req.readableEnded && !hasClientLeft(this.req);
  }

  readByBody(body: RequestBody): void {
    this.body = body;
  }

  /**
   * Hands the request to the application, unless its client has left while the cache kept its body
   * waiting. Body parsers skip such a request, and the handler would run without its input.
   */
  next(): Awaitable<void> {
    if (!this.#isHoldingBody || !hasClientLeft(this.req)) return this.adapter.next();
  }

  get #strategy(): string | undefined {
    return this.#choice?.strategy;
  }

  /** The request's route in the report. In Express and Koa, it is known only once the handler has run. */
  routeName(): string {
    return routeName(this.adapter.routePattern(), this.#choice);
  }

  /** A request may look up again after a wait, when the store has dropped the ended entry. */
  notePrevious(previous: Previous | undefined): void {
    this.#previous = previous ?? this.#previous;
  }

  /** False if Node or the framework lacks a private member. Reports that, and skips the response. */
  checkSupport(): boolean {
    const failed = checkNode() ?? this.adapter.failedCheck?.();
    if (!failed) return true;
    this.cache.events.errorOnce(failed);
    this.state.skip();
    return false;
  }

  /** The fields that all events about this request have. */
  describe(): RequestEvent {
    return { method: this.method, url: this.adapter.url, strategy: this.#strategy };
  }

  /**
   * Counts the request and emits its event. `entry` is the one that it has been served or has made.
   * A subrequest has no client, and is not counted.
   */
  report<Name extends Outcome>(name: Name, fields: OwnFields<Name>, entry?: Entry): void {
    if (this.state.subrequest) return;
    const { events, tally } = this.cache;
    const { kind, reason } = fields as { kind?: string; reason?: Reason };
    events.requests.add([name, this.#strategy ?? '', kind ?? reason ?? 'stored']);

    const route = tally.of(entry?.route ?? this.routeName());
    if (name === 'hit') route.addHit();
    else if (reason) route.addRefusal(name === 'miss' ? 'not-stored' : 'bypass', reason);
    else route.addRendering(this.#previous, entry?.body);

    const invalidatedBy = name === 'miss' ? this.#previous?.tag : undefined;
    const own = invalidatedBy === undefined ? fields : { ...fields, invalidatedBy };
    events.emit(name, () => ({ ...this.describe(), ...own }) as CacheEvents[Name]);
  }

  reportComparison(result: ComparisonResult): void {
    const mode = this.state.subrequest ? 'verify' : 'dry-run';
    for (const it of RESULTS)
      this.cache.events.comparisons.add([mode, this.#strategy ?? '', it], Number(it === result));
  }

  /** Sets this cache's member of `Cache-Status`, after those nearer to the origin (RFC 9211 §2). */
  setCacheStatus(member: string): void {
    if (member === this.#ownStatus) return;
    this.#ownStatus = member;
    if (!this.cache.statusHeader) return;
    const others = (this.#otherStatuses ??= textOf(this.res.getHeader('cache-status')));
    this.res.setHeader('Cache-Status', others ? `${others}, ${member}` : member);
  }

  /** This cache's member, also where the header is turned off. */
  get cacheStatus(): string {
    return this.#ownStatus;
  }

  /** True if the store does not want the response yet, or an outer middleware's did not. */
  get isNotAdmitted(): boolean {
    return this.#isNotAdmitted || this.state.isUnobserved;
  }

  markAsNotAdmitted(): void {
    this.#isNotAdmitted = true;
  }

  markAsFreshHit(): void {
    this.isFreshHit = true;
  }

  markAsSentAsStored(): void {
    this.isSentAsStored = true;
  }

  get hasOwnCacheControl(): boolean {
    return this.res.getHeader('cache-control') !== this.#defaultCacheControl;
  }

  /** Sets a `Cache-Control` that is meant for clients alone. `applicationHeaders` leaves it out. */
  setDefaultCacheControl(value: string): void {
    if (value === this.#defaultCacheControl) return;
    this.#defaultCacheControl = value;
    this.res.setHeader('Cache-Control', value);
  }

  /** The response's headers as the handler and upstream middleware have set them so far. */
  applicationHeaders(): Headers {
    const headers = this.res.getHeaders();
    const isDefault = headers['cache-control'] === this.#defaultCacheControl;
    if (isDefault && this.#defaultCacheControl) headers['cache-control'] = undefined;
    return headers;
  }
}
