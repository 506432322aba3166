import vary from 'vary';
import type { Computation } from '../../engine/coalescing/in-flight';
import { bindMethod } from '../../engine/scope';
import { failure } from '../../errors';
import { isCompressible } from '../../http/codings';
import type { Headers } from '../../http/fields';
import { isError } from '../../http/freshness';
import { DRY_RUN_STATUS, forwardStatus, revalidatedStatus } from '../../http/headers/cache-status';
import { staleIfErrorStatus, withCause } from '../../http/headers/cache-status';
import type { Reason } from '../../http/reason';
import type { StorageTerms } from '../../http/storable';
import { holdPatches } from '../../instrument/patch';
import { hasClientLeft, onClose } from '../../node/connection';
import { holdFinish } from '../../node/intercept/hold-back';
import type { Stage } from '../../node/intercept/interceptor';
import type { Awaitable } from '../../node/promises';
import { setTimeout } from '../../node/timers';
import type { Checksum } from '../../stores/checksum';
import { anyCredentialHeader } from '../auto-vary/dependencies';
import type { LookupResult } from '../lookup-result';
import type { RequestContext } from '../request-context';
import { runHandler } from '../run-handler';
import { ResponseReplacer } from '../stale/response-replacer';
import { AutoLifetime } from './auto-lifetime';
import { Cacheability } from './cacheability';
import { createEntry } from './create-entry';
import { ResponseRecorder } from './response-recorder';
import { SlowClientGuard } from './slow-client';
import { removeEntry, storeResponse } from './store-response';

/** These statuses answer one request's conditions or range, and tell nothing about the page. */
const PARTIAL = [206, 304, 416];

/** How often to check on a head that upstream middleware is holding back, in milliseconds. */
const HELD_HEAD_INTERVAL = 2;

/** One run of the handler. Its response is recorded, judged as it leaves, and stored if it may be. */
export class Rendering implements Stage {
  readonly #checksum: Checksum;
  readonly #auto: AutoLifetime | undefined;
  readonly #recorder: ResponseRecorder;
  readonly #cacheability: Cacheability;
  readonly #replacer: ResponseReplacer;
  readonly #slowClient: SlowClientGuard | undefined;
  /** The store's time when the head was written. */
  #writtenAt: number | undefined;
  /** Set when the head has left and allows storing. */
  #accepted: { terms: StorageTerms; sent: Headers } | undefined;
  /** The handler goes on needing them if the cache is closed meanwhile. */
  readonly #releasePatches = holdPatches();
  #isSettled = false;
  /** The saving or the removal of the entry. */
  #storeCall: Promise<void> | undefined;

  constructor(
    readonly context: RequestContext,
    readonly lookup: LookupResult,
    readonly inFlight: Computation | undefined,
    hitForMiss: string | undefined,
    /** Called if nothing but the ignored query parameters keeps the response out of the cache. */
    readonly onIgnoredQuery: () => void,
  ) {
    const { state, cache } = context;
    const checksum = state.beginRendering(cache.store, lookup.checksum);
    const { lag } = cache;
    this.#checksum = lag ? state.beginRendering(lag, lag.before(checksum, lookup.at)) : checksum;
    const scope = state.beginScope(cache);
    if (scope && lookup.policy.choice.rules.ttl === 'auto')
      this.#auto = new AutoLifetime(lookup, scope);
    this.#recorder = new ResponseRecorder(context, () => this.#storeIfComplete(), this.#auto);
    this.#cacheability = new Cacheability(context, lookup, this.#recorder);
    this.#replacer = new ResponseReplacer(context, lookup, this.#recorder, hitForMiss);
    this.#slowClient = inFlight && new SlowClientGuard(context.res, inFlight);
  }

  run(): Awaitable<void> {
    const { context, inFlight } = this;
    const { req, res, interceptor } = context;
    context.state.onInnerMiddleware(() => {
      context.cache.noteInnerMiddleware();
      this.#replacer.restoreClientConditions();
      inFlight?.abandon('other-route');
    });

    this.#recorder.recordWrites();
    this.#replacer.intercept(() => this.#isStorable());
    if (this.#slowClient) interceptor.add('pace', this.#slowClient);
    interceptor.add('status', this);

    if (context.mayBeFrozen) holdFinish(res, () => this.#storeCallsEnded());
    onClose(req, res, () => this.#closed());
    const { choice, credential } = this.lookup.policy;
    if (choice.rules.autoVary) this.#recorder.observeRequest(credential !== undefined);
    const { scope } = context.state;
    if (!scope || !context.cache.ambient) return this.#runHandler();

    return scope.run(() => {
      // The handler's listeners, as for `drain`, would otherwise run in the connection's context.
      bindMethod(req, 'emit');
      bindMethod(res, 'emit');
      return this.#runHandler();
    });
  }

  #runHandler(): Awaitable<void> {
    const returned = (): void => this.#handlerReturned();
    return runHandler(this.context, returned, (error) => this.#handlerThrew(error));
  }

  // The steps of `writeHead`, as `Stage` describes them.

  isActive(): boolean {
    return this.context.isInnermost;
  }

  ready(): void {
    const { head } = this.#recorder;
    const { kind, choice } = this.lookup.policy;
    const { compress, cacheControl } = choice.rules;
    const { state } = this.context;
    if (cacheControl && this.#cacheability.dependencies().credentialHeader) state.markAsPersonal();
    // This response is sent as it was written, but a hit may be compressed.
    if (compress && kind !== 'dry-run' && head && isCompressible(head.headers)) {
      if (this.#isStorable()) vary(this.context.res, 'Accept-Encoding');
    }
    this.changed();
  }

  changed(): void {
    this.context.setCacheStatus(this.#cacheStatus());
  }

  sent(): void {
    this.#writtenAt = this.lookup.now();
    this.#storeIfComplete();
  }

  // How the handler and the connection end.

  #handlerReturned(): void {
    const { res, adapter } = this.context;
    const { unsent } = adapter;
    if (!unsent || !this.isActive()) return;
    if (unsent.isHijacked()) return this.#storeIfComplete();
    if (!unsent.isPending()) return this.#recorder.fail('incomplete');
    const status = res.statusCode;
    if (this.#replacer.canReplace(status)) return this.#replacer.sendStaleEntry(status, unsent);
    this.#replacer.dropStaleEntry();
    this.#recorder.recordUnsent(unsent);
  }

  #handlerThrew(error: unknown): void {
    const { res, adapter, cache } = this.context;
    const { unsent } = adapter;
    const status = unsent?.statusOf?.(error) ?? 500;
    const isStaleIfError = isError(status) && this.#replacer.canReplace(status);
    if (!isStaleIfError || res.headersSent || !this.isActive()) {
      // Upstream middleware's error page is neither stored nor replaced.
      this.#replacer.dropStaleEntry();
      this.#recorder.fail('incomplete');
      throw error;
    }

    if (unsent) {
      unsent.reportError?.(error);
      return this.#replacer.sendStaleEntry(status, unsent);
    }
    cache.events.error(failure('TAGSTAMP_HANDLER_FAILED', 'The listener threw', error));
    // The replacer intercepts this, and sends the stale entry.
    res.writeHead(status).end();
  }

  #closed(): void {
    // Also if an inner cache middleware has answered without a rendering.
    this.context.state.scope?.end();
    this.#auto?.close();
    this.#storeIfComplete();
    // The handler may still return and have its response stored, but nobody is to wait for that.
    if (this.#awaitsHijack) this.inFlight?.abandon();
    else this.#refuse(this.#recorder.failure ?? 'incomplete');
    this.#releasePatches();
  }

  async #storeCallsEnded(): Promise<void> {
    // `finish` may be emitted within `res.end()`, before the saving has begun.
    await Promise.resolve();
    await this.#storeCall;
    await this.inFlight?.leaseReleased;
  }

  // Judging and storing.

  #judge(outgoing = this.context.applicationHeaders()): StorageTerms | Reason {
    return this.#replacer.hiddenErrorStatus ? 'status' : this.#cacheability.ofHead(outgoing);
  }

  #isStorable(): boolean {
    return typeof this.#judge() !== 'string';
  }

  /** In Koa, bytes on `res` may be upstream's, unless the handler sets `ctx.respond = false`. */
  get #awaitsHijack(): boolean {
    const { content } = this.#recorder;
    const isWritten = this.#accepted !== undefined && content !== undefined && !content.form;
    return isWritten && this.context.adapter.unsent?.isHijacked() === false;
  }

  #cacheStatus(): string {
    if (this.lookup.policy.kind === 'dry-run') return DRY_RUN_STATUS;
    const { hiddenErrorStatus, isRevalidated } = this.#replacer;
    if (hiddenErrorStatus) return staleIfErrorStatus(hiddenErrorStatus, this.lookup.ttlNow());
    const terms = this.#judge();
    const reason = typeof terms === 'string' ? terms : undefined;
    if (isRevalidated) return revalidatedStatus(reason);
    const status = forwardStatus(this.#isBypass(reason) ? 'bypass' : this.lookup.forward, reason);
    const cause = reason === 'untracked' ? this.#auto?.verdict?.causes[0]?.kind : undefined;
    return withCause(status, cause, this.lookup.policy.key.request.headers);
  }

  /** Upstream middleware may hold the head back and go on changing it. No event tells when it leaves. */
  #judgeFinalHead(): void {
    const sent = this.context.applicationHeaders();
    const terms = this.#judge(sent);
    if (typeof terms === 'string') this.#refuse(terms);
    else if (this.context.res.headersSent) this.#accepted = { terms, sent };
    else if (this.#recorder.content && this.isActive()) {
      setTimeout(() => this.#storeIfComplete(), HELD_HEAD_INTERVAL).unref();
    }
  }

  /** Runs after the head and after the body, since upstream middleware decides which comes last. */
  #storeIfComplete(): void {
    const at = this.#writtenAt;
    if (at === undefined || this.#isSettled) return;
    if (!this.#accepted) this.#judgeFinalHead();
    if (!this.#accepted) return;
    const { context, lookup } = this;
    const { head, content, failure, revalidated } = this.#recorder;
    if (failure) return this.#refuse(failure);
    if (!head || !content) return;
    // A Koa handler that writes to `res` may not return until its client has read everything.
    if (this.#awaitsHijack) return this.#slowClient?.startPolling();
    const { terms, sent } = this.#accepted;
    const reason = this.#cacheability.ofWhole(terms, sent);
    if (reason) return this.#refuse(reason);
    if (!this.#settle()) return;

    const dependencies = this.#cacheability.dependencies();
    this.#countVariants(dependencies.vary);
    const checksum = this.#auto?.checksum(this.#checksum) ?? this.#checksum;
    const auto = terms.isAuto ? this.#auto?.verdict : undefined;
    const recorded = { head, sent, content, terms, dependencies, revalidated, checksum, at, auto };
    const entry = createEntry(lookup, recorded);
    context.state.enclosing?.use(context.cache, entry);
    this.#storeCall = storeResponse(lookup, entry, at, this.inFlight);
    context.state.subrequest?.saving?.(this.#storeCall);
  }

  #countVariants(read: readonly string[]): void {
    const { cache, adapter, paths } = this.context;
    const { primary, upstream = [], request } = this.lookup.policy.key;
    for (const name of read) cache.variantCounts.add(primary, name, request.headers, paths.at(-1));
    // These are part of `primary`.
    for (const name of upstream)
      cache.variantCounts.add(adapter.url, name, request.headers, paths.at(-1));
  }

  /** Ends the recording. Returns false if that has been done, or is an inner middleware's to do. */
  #settle(): boolean {
    if (this.#isSettled || !this.isActive()) return false;
    this.#isSettled = true;
    this.#recorder.release();
    const { scope, enclosing, markers } = this.context.state;
    scope?.end();
    if (markers || this.#replacer.hiddenErrorStatus) enclosing?.skip();
    return true;
  }

  /** Reports the request, as soon as it is known that its response is not stored. */
  #refuse(reason: Reason): void {
    if (!this.#settle()) return;
    const { context } = this;
    if (reason === 'ignored-query' && !this.lookup.policy.isForced) this.onIgnoredQuery();
    else this.#notStored(reason);
    context.state.scope?.passUnfollowed();
    context.state.subrequest?.refused?.({ reason, status: this.#handlerStatus });

    if (this.#replacer.hiddenErrorStatus)
      context.report('hit', { kind: 'stale-if-error' }, this.lookup.entry);
    else if (reason === 'credential-header') {
      const header =
        this.#cacheability.dependencies().credentialHeader ??
        anyCredentialHeader(this.lookup.policy);
      context.report('bypass', { reason, header });
    } else if (reason === 'untracked-sql') {
      context.state.scope?.reportUntracked();
      context.report('miss', { reason, explanation: context.state.scope?.untracked });
    } else if (reason === 'untracked') {
      context.report('miss', { reason, explanation: this.#auto?.explain() });
    } else context.report(this.#isBypass(reason) ? 'bypass' : 'miss', { reason });
  }

  #notStored(reason: Reason): void {
    const { context } = this;
    const { req, res } = context;
    const status = this.#handlerStatus;
    const wasCutOff = reason === 'incomplete' && (hasClientLeft(req) || !res.headersSent);
    const isAboutPage = context.wantsWholeBody && !wasCutOff && !PARTIAL.includes(status);
    // A handler that answers `bytes=0-` with a part of the file will do so for the waiters too.
    this.inFlight?.abandon(isAboutPage || reason === 'range' ? reason : undefined);
    // The page is gone or is no longer storable, so its stale entry must not be served either.
    if (isAboutPage && status < 500 && reason !== 'incomplete') {
      this.#storeCall = removeEntry(this.lookup);
    }
  }

  get #handlerStatus(): number {
    const { hiddenErrorStatus } = this.#replacer;
    return hiddenErrorStatus ?? this.#recorder.head?.status ?? this.context.res.statusCode;
  }

  /** A personal request counts as a bypass unless its response turns out to be `public`. */
  #isBypass(reason: Reason | undefined): boolean {
    return reason === (this.lookup.policy.credential ?? 'credential-header');
  }
}
