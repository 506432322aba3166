import type { Events, RequestEvent } from '../events';
import { linesOf } from '../http/fields';
import type { Store } from '../stores/store';
import type { Exchange } from './exchange';
import { notesOf, type Notes } from './notes';

/** What all the requests of one cache share. */
export interface Host {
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
  strategy: string | undefined;
  #otherCaches: string[] | undefined;
  #shown: string | undefined;

  constructor(
    readonly host: Host,
    readonly exchange: Exchange,
  ) {
    this.notes = notesOf(exchange.res);
    this.depth = ++this.notes.depth;
    this.method = exchange.req.method ?? '';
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
    if (!this.host.statusHeader || member === this.#shown) return;
    this.#shown = member;
    const { res } = this.exchange;
    this.#otherCaches ??= linesOf(res.getHeader('cache-status'));
    res.setHeader('Cache-Status', [...this.#otherCaches, member].join(', '));
  }
}
