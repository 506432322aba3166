// The way of a request, from top to bottom. docs/architecture.md has it as a diagram.
import { claim } from '../engine/coalescing/claim';
import type { Computation } from '../engine/coalescing/in-flight';
import { WaitBudget, waitForEntry } from '../engine/coalescing/wait';
import { collapsedStatus, hitStatus } from '../http/headers/cache-status';
import type { Reason } from '../http/reason';
import { bypassReason, isRead, isWrite } from '../http/request';
import { hasClientLeft } from '../node/connection';
import { attempt, type Awaitable } from '../node/promises';
import type { Entry } from '../stores/store';
import type { Rules } from '../strategies/rules';
import { canonicalTags } from '../tags';
import type { AdapterRequest } from './adapter-request';
import { withUpstreamToken } from './auto-vary/dependencies';
import { Shells } from './fragments/shells';
import { batchHit } from './hit/batching';
import { sendHit } from './hit/send-hit';
import { cancelWrite, handleWrite } from './invalidation/write-invalidation';
import { LookupResult } from './lookup-result';
import type { MiddlewareInstance } from './middleware';
import { isAdmitted, needsObserving, runUnrecorded } from './miss/admission';
import { givenTags } from './miss/create-entry';
import { Rendering } from './miss/rendering';
import { examineBody, rulesByBody } from './reads-by-body';
import { RequestContext } from './request-context';
import { enterPolicy, resolvePolicy, type ResolvedPolicy } from './resolve-policy';
import { bypass, failOpen } from './run-handler';
import { BackgroundRefreshes } from './stale/background-refresh';
import { Comparison, Verifier } from './verify/verifier';

/** Tells the CDNs in front of the application which responses they may keep. */
export interface EdgeHeads {
  /** For each GET or HEAD that enters a middleware. */
  watch(context: RequestContext): void;
  /** For a fresh hit that is about to be sent. */
  offer(lookup: LookupResult, entry: Entry): void;
}

/** Handles the requests of all the middlewares of one cache. Whatever fails, the application answers. */
export class RequestHandler {
  readonly #refreshes = new BackgroundRefreshes();
  readonly #shells = new Shells();
  readonly #verifier = new Verifier();

  constructor(private readonly edge: EdgeHeads | undefined) {}

  handle(middleware: MiddlewareInstance, adapter: AdapterRequest): Awaitable<void> {
    const context = new RequestContext(middleware, adapter);
    if (isRead(context.method)) {
      this.edge?.watch(context);
      return this.#read(context);
    }
    const rules = rulesByBody(context);
    return rules ? this.#readByBody(context, rules) : passOnOther(context, 'method');
  }

  #readByBody(context: RequestContext, rules: Rules): Awaitable<void> {
    return attempt(
      () => examineBody(context, rules),
      ({ isRead, reason }) => {
        if (context.res.headersSent) return context.next();
        if (!isRead) return passOnOther(context, reason ?? 'method');
        cancelWrite(context);
        if (reason) return bypass(context, reason);
        return attempt(
          () => context.state.enterDeferredPolicies(),
          () => this.#read(context),
          (error) => failOpen(context, 'policy-error', error),
        );
      },
    );
  }

  #read(context: RequestContext): Awaitable<void> {
    const { req, adapter, body } = context;
    adapter.prepareRead?.();
    const reason = bypassReason(req, adapter.url, body !== undefined);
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
    if (context.res.headersSent) return context.next();
    const { entry, policy, ttl } = lookup;
    const { kind } = policy;
    context.state.subrequest?.lookedUp?.(policy.key);
    const isFresh = entry && ttl > 0;
    if (isFresh && (kind === 'visit' || kind === 'background')) {
      this.edge?.offer(lookup, entry);
      const status = hitStatus(ttl);
      const sending = batchHit(context, () => sendHit(context, entry, lookup.at, 'fresh', status));
      // After `batchHit`, so that the check begins when this turn's hits have been sent.
      if (kind === 'visit') this.#verifier.sample(lookup);
      return sending;
    }

    policy.key.snapshotHeaders();
    if (isFresh) return new Comparison(context, lookup, entry).run();

    context.notePrevious(lookup.previous);
    budget ??= new WaitBudget(context.cache, lookup);
    const mayServeStale = entry && -ttl < entry.staleWhileRevalidate;
    // This would have been a hit, but a stale entry is allowed to differ.
    if (mayServeStale && kind === 'dry-run') context.reportComparison('inconclusive');
    if (mayServeStale && kind === 'visit' && this.#refreshes.ensure(lookup))
      return sendHit(context, entry, lookup.at, 'stale-while-revalidate', hitStatus(ttl));
    if (policy.shell && (kind === 'visit' || kind === 'refresh'))
      return this.#shells.answer(lookup, budget);
    if (kind !== 'visit') return this.#render(context, lookup, budget);

    const other = context.cache.inFlight.find(lookup);
    if (!other && !isAdmitted(lookup)) {
      context.markAsNotAdmitted();
      if (!needsObserving(context)) return runUnrecorded(lookup);
    }
    if (!other || !budget.spend()) return this.#render(context, lookup, budget);
    if (other === 'just-stored') return this.#lookUp(context, policy, budget);
    return this.#waitFor(other, lookup, budget);
  }

  #waitFor(other: Computation, lookup: LookupResult, budget: WaitBudget): Awaitable<void> {
    const { context } = lookup;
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

  /** Runs the handler. */
  #render(context: RequestContext, lookup: LookupResult, budget: WaitBudget): Awaitable<void> {
    const { state, cache } = context;
    try {
      state.addPolicyTags();
    } catch (error) {
      return failOpen(context, 'policy-error', error);
    }
    const onIgnoredQuery = (): void => this.#refreshes.afterIgnoredQuery(lookup);
    const run = (inFlight?: Computation): Awaitable<void> => {
      const hitForMiss = cache.inFlight.hitForMiss(lookup);
      return new Rendering(context, lookup, inFlight, hitForMiss, onIgnoredQuery).run();
    };
    const { kind, cleanUrl, isForced } = lookup.policy;
    const mayBeStored = cleanUrl === undefined && kind !== 'dry-run' && !context.isNotAdmitted;
    const isForOthers = context.wantsWholeBody && mayBeStored;
    if (!isForOthers || hasClientLeft(context.req)) return run();

    const checksum = state.checksumFor(cache.store, lookup.checksum);
    const tags = (): string[] => canonicalTags(givenTags(lookup));
    const lookUpAgain = () => LookupResult.for(context, lookup.policy, lookup.sequence);
    return attempt(
      () => claim(cache, { found: lookup, budget, checksum, tags, isForced, lookUpAgain }),
      (computation) => {
        // A response that has closed meanwhile would never end its rendering.
        if (computation && !hasClientLeft(context.req) && !context.res.headersSent)
          return run(computation);
        computation?.abandon();
        return this.#lookUp(context, lookup.policy, budget);
      },
    );
  }
}

/** For a request that this middleware does not take for a read. */
function passOnOther(context: RequestContext, reason: Reason): Awaitable<void> {
  context.state.deferPolicy(() => enterPolicy(context));
  return isWrite(context.method) ? handleWrite(context, reason) : bypass(context, reason);
}
