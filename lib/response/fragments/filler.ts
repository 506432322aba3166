import type { ServerResponse } from 'node:http';
import { gzipSync } from 'node:zlib';
import { TagstampError } from '../../errors';
import { negotiate } from '../../http/codings';
import { textOf, type Headers } from '../../http/fields';
import { decompress } from '../../node/compress';
import { outsideScope } from '../../node/context';
import type { BodyFilter, Output } from '../../node/intercept/filter-point';
import { isThenable, type Awaitable } from '../../node/promises';
import { setStatus } from '../../node/response';
import type { Events } from '../../observability/events';
import { mayHold } from './escape';
import { makePersonal, namesWithMarker } from './head';
import { fallbackOf, type FragmentCall, type Markers } from './markers';

const NOTHING = Buffer.alloc(0);

/** Puts the fragments in place of their markers in a page that is rendered for one visitor, as it is written. */
export class Filler implements BodyFilter {
  /** The marker of each call of `add`. */
  readonly #asked: string[] = [];
  /** The escaped text for each marker, once it is there. */
  readonly #results = new Map<string, string>();
  readonly #pending = new Map<string, Promise<void>>();
  /** What has been written and not yet passed on: the start of a marker, or all of an encoded body. */
  #held: Buffer[] = [];
  #encoding: Headers[string];
  #type: Headers[string];
  /** True if a `writeHead` from before the first fragment has gone past the filter. */
  #hasMissedHead = false;

  constructor(
    readonly res: ServerResponse,
    readonly markers: Markers,
    readonly render: (call: FragmentCall) => Awaitable<string>,
    readonly events: Events,
  ) {
    this.#type = res.getHeader('content-type');
  }

  /** Starts the fragment at once, so that it can still set a cookie. Returns its marker. */
  add(call: FragmentCall): string {
    const marker = this.markers.add(call);
    const position = this.#asked.push(marker);
    if (this.#results.has(marker) || this.#pending.has(marker)) return marker;
    const result = outsideScope(() => this.render(call));

    const keep = (text: string): void => {
      this.#pending.delete(marker);
      // If its result holds a marker that was made while it ran, it has called `cache.fragment()`.
      const isNested = this.#asked.slice(position).some((later) => text.includes(later));
      const what = `The fragment ${call.fragment.name} has asked for another`;
      if (isNested) this.#report(`${what}, and shows its fallback.`);
      this.#results.set(marker, isNested ? fallbackOf(call) : text);
    };
    if (isThenable(result)) this.#pending.set(marker, result.then(keep));
    else keep(result);
    return marker;
  }

  // As `BodyFilter` describes them.

  pending(): Awaitable<unknown> {
    return this.#pending.size > 0 ? Promise.all(this.#pending.values()) : undefined;
  }

  head(): void {
    const { res } = this;
    this.#hasMissedHead = res.headersSent;
    if (this.#hasMissedHead) return;
    this.#encoding = res.getHeader('content-encoding');
    this.#type = res.getHeader('content-type');
    for (const name of namesWithMarker(res.getHeaders(), this.markers)) {
      this.#report(`A fragment is in the header ${name}, which has been removed.`);
      res.removeHeader(name);
    }
    makePersonal(res);
  }

  filter(chunk: Buffer, isLast: boolean): Output {
    if (this.#hasMissedHead) return this.#refuse('its head has been written unchecked');
    this.#held.push(chunk);
    if (this.#encoding && !isLast) return NOTHING;
    const written = Buffer.concat(this.#held);
    const bytes = written.length > 0 ? decompress(written, this.#encoding) : written;
    if (!bytes)
      return this.#refuse(`its Content-Encoding ${textOf(this.#encoding)} cannot be undone`);

    const end = bytes.length - (isLast ? 0 : this.markers.unfinishedIn(bytes));
    this.#held = [bytes.subarray(end)];
    const parts = this.markers.split(bytes.subarray(0, end));
    const calls = parts.filter((it) => typeof it === 'string').map((it) => this.markers.callOf(it));
    if (calls.some((call) => !mayHold(this.#type, call?.escape ?? 'html')))
      return this.#refuse('it is not HTML');
    if (calls.includes(undefined))
      this.#report('The template has cut a marker short, so its fragment is left out.');
    const filled = Buffer.concat(
      parts.map((it) => (typeof it === 'string' ? Buffer.from(this.#results.get(it) ?? '') : it)),
    );
    return this.#encoding ? this.#compressed(filled) : filled;
  }

  #compressed(page: Buffer): Buffer {
    const { res } = this;
    if (page.length === 0 || res.headersSent || !negotiate(res.req.headers, { gzip: page }))
      return page;
    res.setHeader('Content-Encoding', 'gzip');
    return gzipSync(page);
  }

  #refuse(why: string): Output {
    const { res } = this;
    this.#report(`The response for ${String(res.req.url)} has a fragment, but ${why}.`);
    if (res.headersSent) return { instead: undefined };
    setStatus(res, 500);
    res.setHeader('Content-Type', 'text/plain; charset=utf-8');
    return { instead: Buffer.from('Internal Server Error') };
  }

  #report(what: string): void {
    const message = `${what} Fragments belong in the body of an HTML page, or with { escape: 'json' } in JSON.`;
    this.events.error(new TagstampError('TAGSTAMP_MISPLACED_FRAGMENT', message));
  }
}
