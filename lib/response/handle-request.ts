// The way of a request, from top to bottom. docs/architecture.md has it as a diagram.
import { collapsedStatus, hitStatus } from '../http/headers/cache-status';
import { bypassReason, kindOfMethod } from '../http/request';
import { hasClientLeft } from '../node/connection';
import { attempt, rethrow, type Awaitable } from '../node/promises';
import type { AdapterRequest } from './adapter-request';
import { withUpstreamToken } from './auto-vary/dependencies';
import { bypass, failOpen } from './bypass';
import type { Computation, InFlight } from '../engine/coalescing/in-flight';
import { takeLease } from '../engine/coalescing/lease';
import { WaitBudget, waitForEntry } from '../engine/coalescing/wait';
import { Shells } from './fragments/shells';
import { batchHit } from './hit/batching';
import { sendHit } from './hit/send-hit';
import { handleWrite } from './invalidation/handle-write';
import { UnansweredWrites } from './invalidation/unanswered-writes';
import { LookupResult } from './lookup-result';
import type { CacheState, MiddlewareInstance } from './middleware-instance';
import { isAdmitted, needsObserving, runUnrecorded } from './miss/admission';
import { tagsBeforeHead } from './miss/create-entry';
import { Rendering } from './miss/rendering';
import { RequestContext } from './request-context';
import { resolvePolicy, type ResolvedPolicy } from './resolve-policy';
import { BackgroundRefreshes } from './stale/background-refresh';
import { Verifier } from './verify/verifier';

/** Handles the requests of all the middlewares of one cache. Whatever fails, the application answers. */
export class RequestHandler {
  readonly #inFlight: InFlight;
  readonly #refreshes: BackgroundRefreshes;
  readonly #shells = new Shells();
  readonly #verifier = new Verifier();
  readonly #unansweredWrites: UnansweredWrites;

  constructor(cache: CacheState) {
    this.#inFlight = cache.inFlight;
    this.#refreshes = new BackgroundRefreshes(cache.inFlight);
    this.#unansweredWrites = new UnansweredWrites(cache.invalidator);
  }

  handle(middleware: MiddlewareInstance, adapter: AdapterRequest): Awaitable<void> {
    const context = new RequestContext(middleware, adapter);
    const kind = kindOfMethod(context.method);
    if (kind === 'write') return handleWrite(context, this.#unansweredWrites);
    const reason = kind === 'read' ? bypassReason(context.req, adapter.url) : 'method';
    if (reason) return bypass(context, reason);
    if (!context.checkSupport()) return bypass(context, 'unsupported');

    return attempt(
      () => resolvePolicy(context),
      (policy) => {
        if (typeof policy !== 'string')
          return this.#lookUp(context, withUpstreamToken(context, policy));
        const { subrequest } = context.state;
        const hasStrayed = policy === 'no-shell' && subrequest?.shell?.depth === context.depth;
        return hasStrayed ? subrequest.strayed() : bypass(context, policy);
      },
      // A path that cannot be decoded is the client's fault. The framework will answer 400.
      (error) =>
        error instanceof URIError
          ? bypass(context, 'url')
          : failOpen(context, 'policy-error', error),
    );
  }

  /** Stops what runs in the background. */
  close(): void {
    this.#refreshes.abort();
    this.#shells.close();
    this.#verifier.close();
    this.#unansweredWrites.close();
  }

  /** A request that has waited in vain comes back here, with what is left of its `budget`. */
  #lookUp(context: RequestContext, policy: ResolvedPolicy, budget?: WaitBudget): Awaitable<void> {
    return attempt(
      () => LookupResult.for(context, policy),
      (lookup) => this.#answer(context, lookup, budget),
      (error) => failOpen(context, 'store-error', error),
    );
  }

  #answer(context: RequestContext, lookup: LookupResult, budget?: WaitBudget): Awaitable<void> {
    // Upstream middleware, such as a timeout, has begun an answer of its own meanwhile.
    if (context.res.headersSent) return context.adapter.next();
    const { entry, policy, ttl } = lookup;
    const { kind } = policy;
    context.state.subrequest?.lookedUp?.(policy.key);
    const isFresh = entry && ttl > 0;
    if (isFresh && (kind === 'visit' || kind === 'background')) {
      const status = hitStatus(ttl);
      const sending = batchHit(context, () => sendHit(context, entry, lookup.at, 'fresh', status));
      // After `batchHit`, so that the check begins when this turn's hits have been sent.
      if (kind === 'visit') this.#verifier.sample(context, lookup);
      return sending;
    }

    policy.key.snapshotHeaders();
    if (isFresh) return this.#verifier.compare(context, lookup, entry);

    budget ??= new WaitBudget(context.cache, lookup);
    const mayServeStale = entry && -ttl < entry.staleWhileRevalidate;
    // This would have been a hit, but a stale entry is allowed to differ.
    if (mayServeStale && kind === 'dry-run') context.reportComparison('inconclusive');
    if (mayServeStale && kind === 'visit' && this.#refreshes.ensure(context, lookup))
      return sendHit(context, entry, lookup.at, 'stale-while-revalidate', hitStatus(ttl));
    if (policy.shell && (kind === 'visit' || kind === 'refresh'))
      return this.#shells.answer(context, lookup, budget);
    if (kind !== 'visit') return this.#render(context, lookup, budget);

    const other = this.#inFlight.find(lookup);
    if (!other && !isAdmitted(context, lookup)) {
      context.state.markAsNotAdmitted();
      if (!needsObserving(context)) return runUnrecorded(context, lookup);
    }
    if (!other || !budget.spend()) return this.#render(context, lookup, budget);
    if (other === 'just-stored') return this.#lookUp(context, policy, budget);
    return this.#waitFor(other, context, lookup, budget);
  }

  #waitFor(
    other: Computation,
    context: RequestContext,
    lookup: LookupResult,
    budget: WaitBudget,
  ): Awaitable<void> {
    // The response of a rendering that has ended is only on its way to the store: a plain hit.
    const { hasEnded } = other;
    return attempt(
      () => waitForEntry(other, context.cache.store, lookup, budget),
      (entry) => {
        if (!entry || context.res.headersSent) return this.#lookUp(context, lookup.policy, budget);
        const now = lookup.now();
        return hasEnded
          ? sendHit(context, entry, now, 'fresh', hitStatus(entry.expiresAt - now))
          : sendHit(context, entry, now, 'collapsed', collapsedStatus(lookup.forward));
      },
      (error) => failOpen(context, 'store-error', error),
    );
  }

  /** Runs the handler. Others wait for the result: in this process directly, elsewhere by a lease. */
  #render(context: RequestContext, lookup: LookupResult, budget: WaitBudget): Awaitable<void> {
    const { state, cache } = context;
    try {
      state.addPolicyTags();
    } catch (error) {
      return failOpen(context, 'policy-error', error);
    }
    const onIgnoredQuery = (): void => this.#refreshes.afterIgnoredQuery(context, lookup);
    const run = (inFlight?: Computation): Awaitable<void> => {
      const hitForMiss = this.#inFlight.hitForMiss(lookup);
      return new Rendering(context, lookup, inFlight, hitForMiss, onIgnoredQuery).run();
    };
    const { kind, cleanUrl, isForced } = lookup.policy;
    const mayBeStored = cleanUrl === undefined && kind !== 'dry-run' && !state.isNotAdmitted;
    const isForOthers = context.wantsWholeBody && mayBeStored;
    if (!isForOthers || hasClientLeft(context.req)) return run();

    const checksum = state.checksumFor(cache.store, lookup.checksum);
    const tags = (): string[] => tagsBeforeHead(context, lookup);
    const computation = this.#inFlight.begin(lookup, checksum, tags, isForced);
    const { leases } = cache.store;
    const needsLease = leases && !isForced && !this.#inFlight.hitForMiss(lookup);
    if (!needsLease || !budget.spend()) return run(computation);

    const lookUpAgain = () => LookupResult.for(context, lookup.policy, lookup.sequence);
    return attempt(
      () => takeLease(cache, leases, { computation, found: lookup, budget, lookUpAgain }),
      (mayRender) => {
        // A response that has closed meanwhile would never end its rendering.
        if (mayRender && !hasClientLeft(context.req) && !context.res.headersSent)
          return run(computation);
        computation.abandon();
        return this.#lookUp(context, lookup.policy, budget);
      },
      rethrow,
    );
  }
}
