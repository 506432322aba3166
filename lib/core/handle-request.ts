import { collapsedStatus, forwardStatus } from '../http/headers/cache-status';
import type { Reason } from '../http/reason';
import { whyUnanswerable } from '../http/request';
import { isUnsafe } from '../http/unsafe';
import { hasClientLeft } from '../node/connection';
import { sleep, soon } from '../node/timers';
import { watchHead } from '../node/intercept/watch-head';
import type { Awaitable } from '../stores/store';
import type { Chooser } from '../strategies/chooser';
import { answer, replay } from './hit/send-hit';
import { attempt, rethrow } from '../node/attempt';
import { knownTags } from './miss/create-entry';
import type { Exchange } from './adapter-request';
import { Finding } from './lookup-result';
import type { Flight } from './coalescing/in-flight';
import { mayRender } from './coalescing/lease';
import { planOf, type Plan } from './resolve-policy';
import { purgeOnSuccess } from './invalidation/write-invalidation';
import { Rendering } from './miss/rendering';
import { mayBeFrozen } from './serverless';
import { Visit, type Mount } from './request-context';
import { mayWait, resultOf } from './coalescing/wait';

/**
 * The way of a request, top to bottom: choose the strategy, make the key, look up, and then answer,
 * wait for another's rendering, or render. Whatever fails on the way, the application answers. A URL
 * in demand has a shortcut past the first two steps, which serves fresh hits alone.
 */
export class Flow {
  /** False while the code that has made the middleware is still running. */
  hasLasted = false;

  constructor(
    readonly mount: Mount,
    readonly choose: Chooser,
  ) {
    soon(() => (this.hasLasted = true));
  }

  /** Whether the middleware was made after the first request, and so shares its number. */
  get isLate(): boolean {
    return this.mount.number === 0;
  }

  handle(exchange: Exchange): Awaitable<void> {
    const { shortcuts } = this.mount;
    const shortcut = shortcuts.find(this.mount, exchange);
    if (!shortcut) return this.#plan(exchange);
    const goOn = (): Awaitable<void> => {
      shortcuts.forget(exchange);
      return this.#plan(exchange);
    };
    // A store that has failed has opened its breaker, so the long way learns of it at once.
    return attempt(
      () => shortcut.lookUp(exchange),
      (lookup) => (shortcut.serve(exchange, lookup) ? undefined : goOn()),
      goOn,
    );
  }

  #plan(exchange: Exchange): Awaitable<void> {
    const visit = new Visit(this.mount, exchange);
    if (isUnsafe(visit.method)) return write(visit, this.choose);
    const refusal = whyUnanswerable(exchange.req, exchange.url);
    if (refusal) return bypass(visit, refusal);

    return attempt(
      () => this.#applyPolicy(visit),
      (planned) => (typeof planned === 'string' ? bypass(visit, planned) : lookUp(visit, planned)),
      // A path that cannot be decoded is the client's fault, and the framework's to refuse.
      (error) =>
        error instanceof URIError ? bypass(visit, 'url') : fail(visit, 'policy-error', error),
    );
  }

  #applyPolicy(visit: Visit): Awaitable<Plan | Reason> {
    const { exchange, paths } = visit;
    const choice = this.choose(paths, exchange);
    // A strategy that only a guessed path matches may have been written for another page.
    const isGuess =
      exchange.isRewriteGuessed &&
      this.choose(paths.slice(1), exchange).strategy !== choice.strategy;
    return planOf(visit, choice, !isGuess);
  }
}

function lookUp(visit: Visit, plan: Plan): Awaitable<void> {
  const askedAfter = visit.mount.flights.latest;
  return attempt(
    () => visit.mount.store.lookup(plan.key),
    (lookup) => serve(visit, new Finding(plan, lookup, askedAfter)),
    (error) => fail(visit, 'store-error', error),
  );
}

function serve(visit: Visit, found: Finding): Awaitable<void> {
  const { mount, exchange, notes } = visit;
  // Upstream middleware has begun an answer of its own, such as a timeout's.
  if (exchange.res.headersSent) return visit.proceed();
  notes.refresh?.reached(found);
  const { entry, plan, ttl } = found;
  if (plan.isForced) return render(visit, found);

  if (entry && ttl > 0) {
    mount.shortcuts.learn(visit, plan);
    return answer(visit, entry, found.at, 'fresh', ttl);
  }
  if (notes.refresh) return render(visit, found);
  if (entry && -ttl < entry.staleWhileRevalidate && mount.refreshes.ensure(visit, found)) {
    return answer(visit, entry, found.at, 'stale-while-revalidate', ttl);
  }

  const flight = mount.flights.find(found);
  if (!flight || !mayWait(visit, found)) return render(visit, found);
  return flight === 'landed' ? lookUp(visit, plan) : wait(visit, found, flight);
}

function wait(visit: Visit, found: Finding, flight: Flight): Awaitable<void> {
  const { hasEnded } = flight;
  return attempt(
    () => resultOf(flight, visit, found),
    (entry) => {
      if (!entry || visit.exchange.res.headersSent) return lookUp(visit, found.plan);
      const now = found.now();
      // A rendering that had ended was only on its way to the store.
      if (hasEnded) return answer(visit, entry, now, 'fresh', entry.expiresAt - now);
      return replay(visit, entry, now, 'collapsed', collapsedStatus(found.forward));
    },
    (error) => fail(visit, 'store-error', error),
  );
}

function render(visit: Visit, found: Finding): Awaitable<void> {
  return attempt(
    () => visit.notes.tagByPolicies(),
    () => lead(visit, found),
    (error) => fail(visit, 'policy-error', error),
  );
}

/** Renders for all who ask for the same meanwhile: in this process, and by a lease in the others. */
function lead(visit: Visit, found: Finding): Awaitable<void> {
  const { store, flights } = visit.mount;
  if (!visit.wantsWhole || hasClientLeft(visit.exchange.req)) {
    return new Rendering(visit, found, undefined).run();
  }
  const checksum = visit.notes.earliest(store, found.checksum);
  const flight = flights.begin(found, checksum, () => knownTags(visit, found));
  const run = (): Awaitable<void> => new Rendering(visit, found, flight).run();

  const { leases } = store;
  const isShared = leases && !found.plan.isForced && !flights.refusalOf(found);
  if (!isShared || !mayWait(visit, found)) return run();
  return attempt(
    () => mayRender(leases, flight, visit, found),
    (isOurTurn) => (isOurTurn ? run() : lookUp(visit, found.plan)),
    rethrow,
  );
}

function write(visit: Visit, choose: Chooser): Awaitable<void> {
  const purge = purgeOnSuccess(visit, choose);
  const { draft } = visit.exchange;
  // A serverless adapter does not wait for `finish` where the response has ended at once.
  const proceed = (): Awaitable<void> =>
    attempt(
      () => (mayBeFrozen(visit) ? sleep(0) : undefined),
      () => bypass(visit, 'method'),
      rethrow,
    );
  if (!draft) return proceed();
  return attempt(
    proceed,
    () => purge.handlerSettled(draft.status()),
    (error) => {
      purge.handlerSettled(draft.statusOf(error));
      throw error;
    },
  );
}

function fail(visit: Visit, reason: Reason, error: unknown): Awaitable<void> {
  visit.mount.events.error(error);
  // Without this middleware's tags or partition, one further in must not store the response either.
  visit.notes.skip();
  return bypass(visit, reason);
}

function bypass(visit: Visit, reason: Reason): Awaitable<void> {
  const status = forwardStatus(reason === 'method' ? 'method' : 'bypass', reason);
  watchHead(visit.exchange.res, {
    isActive: () => visit.isInnermost,
    ready: () => visit.showStatus(status),
    sent: () => visit.report('bypass', { reason }),
  });
  return visit.proceed();
}
