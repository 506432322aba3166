import vary from 'vary';
import { failure } from '../../errors';
import {
  forwardStatus,
  revalidatedStatus,
  staleIfErrorStatus,
} from '../../http/headers/cache-status';
import { isCompressible } from '../../http/codings';
import type { Headers } from '../../http/fields';
import { isError } from '../../http/freshness';
import type { Reason } from '../../http/reason';
import type { Terms } from '../../http/storable';
import { hasClientLeft, onClose } from '../../node/connection';
import { setTimeout } from '../../node/timers';
import { watchHead, type HeadWatcher } from '../../node/intercept/watch-head';
import type { Checksum } from '../../stores/checksum';
import type { Awaitable } from '../../stores/store';
import { attempt } from '../../node/attempt';
import { Capture } from './response-recorder';
import { entryOf } from './create-entry';
import type { Finding } from '../lookup-result';
import type { Flight } from '../coalescing/in-flight';
import type { Head } from './head-recorder';
import { discard, keep } from './store-response';
import { finishAfterSaving, mayBeFrozen } from '../serverless';
import { SlowClientGuard } from '../coalescing/slow-client';
import { StandIn } from '../stale/response-replacer';
import { excessOfTags, verdictOn, type Verdict } from './cacheability';
import type { Visit } from '../request-context';

/** These are about one request's own conditions or range, and tell nothing of the page. */
const PARTIAL = [206, 304, 416];

/** Between two looks at a head that is still held back when the body is whole, in milliseconds. */
const HELD_HEAD_PAUSE = 2;

/** Runs the handler, judges its response as it leaves, and has it kept if storable and whole. */
export class Rendering implements HeadWatcher {
  readonly #checksum: Checksum;
  readonly #capture: Capture;
  readonly #standIn: StandIn;
  readonly #strayCalls: number;
  #guard: SlowClientGuard | undefined;
  /** The store's time when the head was written. */
  #writtenAt: number | undefined;
  /** Set when the head has left and allows storing. */
  #accepted: { terms: Terms; sent: Headers } | undefined;
  #isSettled = false;

  constructor(
    readonly visit: Visit,
    readonly found: Finding,
    readonly flight: Flight | undefined,
  ) {
    this.#checksum = visit.notes.beginRendering(visit.mount.store, found.checksum);
    this.#strayCalls = visit.mount.strayCalls.count;
    this.#capture = new Capture(visit, () => this.#finish());
    this.#standIn = new StandIn(
      visit,
      found,
      this.#capture,
      () => typeof this.#judge() !== 'string',
    );
  }

  run(): Awaitable<void> {
    const { visit, flight } = this;
    const { req, res } = visit.exchange;
    visit.notes.superseded = this.#superseded.bind(this);

    // A response meets the newest hook first: it is copied, perhaps replaced, and then judged.
    watchHead(res, this);
    this.#guard = flight && new SlowClientGuard(res, flight, () => this.#endFlight(undefined));
    this.#standIn.watch();
    this.#capture.watch();
    if (mayBeFrozen(visit)) finishAfterSaving(visit, flight);
    onClose(req, res, () => {
      this.#finish();
      // A handler may never return, and nobody is to wait for that.
      if (this.#awaitsClaim) this.#endFlight(undefined);
      else this.#settle(this.#capture.refusal ?? 'incomplete');
    });
    return attempt(
      () => visit.proceed(),
      () => this.#returned(),
      (error) => this.#threw(error),
    );
  }

  isActive(): boolean {
    return this.visit.isInnermost;
  }

  ready(): void {
    const { head } = this.#capture;
    // This response is sent as it was written, but the next may be compressed.
    if (this.found.plan.choice.rules.compress && head && isCompressible(head.headers)) {
      if (typeof this.#judge() !== 'string') vary(this.visit.exchange.res, 'Accept-Encoding');
    }
    this.changed();
  }

  changed(): void {
    this.visit.showStatus(this.#status());
  }

  sent(): void {
    this.#writtenAt = this.found.now();
    this.#finish();
  }

  #superseded(): void {
    this.#standIn.restoreConditions();
    this.#endFlight('other-route');
  }

  #returned(): void {
    const { draft, res } = this.visit.exchange;
    if (!draft || !this.isActive()) return;
    if (draft.isDeclined()) return this.#finish();
    if (!draft.isOpen()) return this.#capture.refuse('incomplete');
    if (this.#standIn.covers(res.statusCode)) return this.#standIn.replace(res.statusCode, draft);
    this.#standIn.withdraw();
    this.#capture.takeDraft(draft);
  }

  #threw(error: unknown): void {
    const { exchange, mount } = this.visit;
    const { draft, res } = exchange;
    const status = draft?.statusOf(error) ?? 500;
    const isCovered = isError(status) && this.#standIn.covers(status);
    if (!isCovered || res.headersSent || !this.isActive()) {
      // What upstream middleware makes of an error is neither to be stored nor replaced.
      this.#standIn.withdraw();
      this.#capture.refuse('incomplete');
      throw error;
    }

    if (draft) {
      draft.report(error);
      return this.#standIn.replace(status, draft);
    }
    mount.events.error(failure('TAGSTAMP_HANDLER_FAILED', 'The listener threw', error));
    res.writeHead(status).end();
  }

  #judge(leaving = this.visit.ownHeaders()): Verdict {
    if (this.#failedWith) return 'status';
    return verdictOn(this.visit, this.found, this.#capture, leaving, this.#isSkipped());
  }

  /** A `tag()` or `skip()` that named no response may have been meant for this one. */
  #isSkipped(): boolean {
    const { notes, mount } = this.visit;
    return notes.isSkipped || mount.strayCalls.count !== this.#strayCalls;
  }

  #status(): string {
    if (this.#failedWith) return staleIfErrorStatus(this.#failedWith, this.found.ttlNow());
    const verdict = this.#judge();
    const refusal = typeof verdict === 'string' ? verdict : undefined;
    if (this.#standIn.replaced) return revalidatedStatus(refusal);
    return forwardStatus(this.#isBypass(refusal) ? 'bypass' : this.found.forward, refusal);
  }

  /** The status of the failure that the stale entry has replaced, if it has. */
  get #failedWith(): number | undefined {
    return this.#standIn.replaced === 304 ? undefined : this.#standIn.replaced;
  }

  /** In Koa, bytes on `res` may be upstream's work, until the handler says that they are its own. */
  get #awaitsClaim(): boolean {
    const { content } = this.#capture;
    const isWritten = this.#accepted !== undefined && content !== undefined && !content.form;
    return isWritten && this.visit.exchange.draft?.isDeclined() === false;
  }

  /** Upstream middleware may hold the head back and go on changing it. Nothing tells when it leaves. */
  #acceptHead(): void {
    const sent = this.visit.ownHeaders();
    const terms = this.#judge(sent);
    if (typeof terms === 'string') this.#settle(terms);
    else if (this.visit.exchange.res.headersSent) this.#accepted = { terms, sent };
    else if (this.#capture.content && this.isActive()) {
      setTimeout(() => this.#finish(), HELD_HEAD_PAUSE).unref();
    }
  }

  /** Runs after the head and after the end. Upstream middleware decides which comes last. */
  #finish(): void {
    const at = this.#writtenAt;
    if (at === undefined || this.#isSettled) return;
    if (!this.#accepted) this.#acceptHead();
    if (!this.#accepted) return;
    const { visit, found } = this;
    const { head, content, refusal, isWhole } = this.#capture;
    if (refusal) return this.#settle(refusal);
    if (!content) return;
    // Such a handler may wait for its client to have it all before it returns.
    if (this.#awaitsClaim) return this.#guard?.watch();
    if (this.#isSkipped()) return this.#settle('skip');
    if (!isWhole) return this.#settle('incomplete');

    // Tags may have been added since the head left.
    const { terms, sent } = this.#accepted;
    const excess = excessOfTags(visit, sent);
    this.#settle(excess);
    if (excess) return;

    const rendered = { head: head as Head, sent, content, terms, checksum: this.#checksum, at };
    keep(visit, found, entryOf(visit, found, rendered), at, this.flight);
  }

  /** Reports the request, once, as soon as it is known whether its response is stored. */
  #settle(reason: Reason | undefined): void {
    if (this.#isSettled || !this.isActive()) return;
    this.#isSettled = true;
    this.#capture.release();
    if (reason) this.#giveUp(reason);
    if (this.#failedWith) this.visit.report('hit', { kind: 'stale-if-error' });
    else if (this.#isBypass(reason)) this.visit.report('bypass', { reason });
    else this.visit.report('miss', { reason });
  }

  #giveUp(reason: Reason): void {
    const { req, res } = this.visit.exchange;
    const status = this.#failedWith ?? this.#capture.head?.status ?? res.statusCode;
    const wasCutOff = reason === 'incomplete' && (hasClientLeft(req) || !res.headersSent);
    const isTelling = this.visit.wantsWhole && !wasCutOff && !PARTIAL.includes(status);
    // A handler that gives a part for the whole file will do so for those who wait, too.
    this.#endFlight(isTelling || reason === 'range' ? reason : undefined);
    // The page is gone, or may no longer be stored, so its old form must not stand in any more.
    if (isTelling && status < 500 && reason !== 'incomplete') discard(this.visit, this.found);
  }

  #endFlight(refusal: Reason | undefined): void {
    if (this.flight) this.visit.mount.flights.abandon(this.flight, refusal);
  }

  /** A personal request whose response is not public had nothing to do with the cache after all. */
  #isBypass(reason: Reason | undefined): reason is Reason {
    return reason !== undefined && reason === this.found.plan.credential;
  }
}
