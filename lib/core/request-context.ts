import type { CacheEvents, Events, RequestEvent } from '../observability/events';
import { textOf, type Headers } from '../http/fields';
import { asksForAll } from '../http/range';
import { pathOf } from '../http/request';
import type { Outcome } from '../observability/request-counts';
import type { Awaitable, Store } from '../stores/store';
import type { Exchange } from './adapter-request';
import type { Flights } from './coalescing/in-flight';
import { notesFor, type Notes } from './response-state';
import type { Refreshes } from './stale/background-refresh';
import type { Shortcuts } from './shortcuts';
import type { UnansweredWrites } from './invalidation/unanswered-writes';
import type { Patience } from './coalescing/wait';

/** What all the requests through one cache middleware share. */
export interface Mount {
  /** Tells this middleware from the cache's others, alike in every process. */
  number: number;
  store: Store;
  events: Events;
  flights: Flights;
  refreshes: Refreshes;
  shortcuts: Shortcuts;
  unansweredWrites: UnansweredWrites;
  /** Counts the calls of `tag()` and `skip()` that were given something other than a response. */
  strayCalls: { count: number };
  maxBodyBytes: number;
  statusHeader: boolean;
}

/** One request's passage through one cache middleware. */
export class Visit {
  readonly notes: Notes;
  /** 1 for the first cache middleware that the request enters. */
  readonly depth: number;
  readonly method: string;
  /** The URLs that the request has gone by: as rewritten, if it was, and as sent. */
  readonly urls: string[];
  readonly paths: string[];
  patience: Patience | undefined;
  /** The saving or removing of its entry, which no client waits for. It never rejects. */
  background: Promise<void> | undefined;
  /** The policy's `cacheControl`, once the response has been given it. */
  lentCacheControl: string | undefined;
  #otherCaches: string | undefined;
  #shown: string | undefined;

  constructor(
    readonly mount: Mount,
    readonly exchange: Exchange,
    public strategy?: string,
  ) {
    this.notes = notesFor(exchange.res);
    this.depth = this.notes.enter();
    const { req, url, rewrittenUrl } = exchange;
    this.method = req.method ?? '';
    this.urls = rewrittenUrl === undefined ? [url] : [rewrittenUrl, url];
    this.paths = this.urls.map(pathOf);
  }

  /** Where a request passes two cache middlewares, the outer one stores and says nothing. */
  get isInnermost(): boolean {
    return this.depth === this.notes.depth;
  }

  get event(): RequestEvent {
    return { method: this.method, url: this.exchange.url, strategy: this.strategy };
  }

  /** Whether the handler's response to this request should be all of the page. */
  get wantsWhole(): boolean {
    return this.method === 'GET' && asksForAll(this.exchange.req.headers);
  }

  /** Hands the request to the application. */
  proceed(): Awaitable<void> {
    this.notes.attach(this.exchange.res);
    return this.exchange.proceed();
  }

  /** A background refresh has no client, and so is no hit or miss. */
  report<Name extends Outcome>(
    name: Name,
    fields: Omit<CacheEvents[Name], keyof RequestEvent>,
  ): void {
    if (this.notes.refresh) return;
    const { kind, reason = 'stored' } = fields as { kind?: string; reason?: string };
    this.mount.events.requests.counter(this.strategy, name, kind ?? reason).count += 1;
    this.mount.events.emit(name, () => ({ ...this.event, ...fields }) as CacheEvents[Name]);
  }

  /** The response's headers as the application has set them. */
  ownHeaders(): Headers {
    const headers = this.exchange.res.getHeaders();
    if (headers['cache-control'] === this.lentCacheControl) headers['cache-control'] = undefined;
    return headers;
  }

  /** Sets this cache's member of `Cache-Status`, after those nearer to the origin (RFC 9211 §2). */
  showStatus(member: string): void {
    if (!this.mount.statusHeader || member === this.#shown) return;
    this.#shown = member;
    const { res } = this.exchange;
    this.#otherCaches ??= textOf(res.getHeader('cache-status'));
    res.setHeader('Cache-Status', this.#otherCaches ? `${this.#otherCaches}, ${member}` : member);
  }
}
