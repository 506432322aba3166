import type { Events, RequestEvent } from '../events';
import { linesOf } from '../http/fields';
import { splitUrl } from '../http/request';
import type { Store } from '../stores/store';
import type { Exchange } from './exchange';
import { notesOf, type Notes } from './notes';

/** What all the requests through one cache middleware share. */
export interface Mount {
  /** Tells this middleware from the cache's others, alike in every process. */
  number: number;
  store: Store;
  events: Events;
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
  strategy: string | undefined;
  #otherCaches: string[] | undefined;
  #shown: string | undefined;

  constructor(
    readonly mount: Mount,
    readonly exchange: Exchange,
  ) {
    this.notes = notesOf(exchange.res);
    this.depth = ++this.notes.depth;
    const { req, url, rewrittenUrl } = exchange;
    this.method = req.method ?? '';
    this.urls = rewrittenUrl === undefined ? [url] : [rewrittenUrl, url];
    this.paths = this.urls.map((each) => splitUrl(each)[0]);
  }

  /** Where a request passes two cache middlewares, the outer one stores and says nothing. */
  get isInnermost(): boolean {
    return this.depth === this.notes.depth;
  }

  get event(): RequestEvent {
    return { method: this.method, url: this.exchange.url, strategy: this.strategy };
  }

  /** Sets this cache's member of `Cache-Status`, after those nearer to the origin (RFC 9211 §2). */
  showStatus(member: string): void {
    if (!this.mount.statusHeader || member === this.#shown) return;
    this.#shown = member;
    const { res } = this.exchange;
    this.#otherCaches ??= linesOf(res.getHeader('cache-status'));
    res.setHeader('Cache-Status', [...this.#otherCaches, member].join(', '));
  }
}
