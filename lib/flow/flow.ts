import { forwardStatus, hitStatus } from '../http/cache-status';
import type { Reason } from '../http/reason';
import { whyUnanswerable } from '../http/request';
import type { Awaitable, Entry, Lookup } from '../stores/store';
import type { Chooser } from '../strategies/chooser';
import type { Exchange } from './exchange';
import { planOf, type Plan } from './plan';
import { Rendering } from './rendering';
import { replay, send } from './replay';
import { Visit, type Mount } from './visit';
import { watchHead } from './watch-head';

/**
 * The way of a request, top to bottom: choose the strategy, make the key, look up, and then answer
 * or render. Whatever fails on the way, the application answers.
 */
export class Flow {
  constructor(
    readonly mount: Mount,
    readonly choose: Chooser,
  ) {}

  handle(exchange: Exchange): Awaitable<void> {
    const visit = new Visit(this.mount, exchange);
    const refusal = whyUnanswerable(visit.method, exchange.url, exchange.req.headers);
    if (refusal) return bypass(visit, refusal);

    return attempt(
      () => planOf(visit, this.choose(visit.paths, exchange)),
      (planned) => (typeof planned === 'string' ? bypass(visit, planned) : lookUp(visit, planned)),
      // A path that cannot be decoded is the client's fault, and the framework's to refuse.
      (error) =>
        error instanceof URIError ? bypass(visit, 'url') : fail(visit, 'policy-error', error),
    );
  }
}

function lookUp(visit: Visit, plan: Plan): Awaitable<void> {
  return attempt(
    () => visit.mount.store.lookup(plan.key),
    (lookup) => {
      // Upstream middleware has begun an answer of its own, such as a timeout's.
      if (visit.exchange.res.headersSent) return visit.exchange.proceed();
      const { entry, now } = lookup;
      const mayShare = entry && (entry.isPublic || !plan.credential);
      return mayShare ? answer(visit, entry, now) : render(visit, plan, lookup);
    },
    (error) => fail(visit, 'store-error', error),
  );
}

function answer(visit: Visit, entry: Entry, now: number): void {
  const { req, res } = visit.exchange;
  const body = replay(req, res, entry, now);
  visit.showStatus(hitStatus(entry.expiresAt - now));
  send(res, body);
  visit.mount.events.emit('hit', visit.event);
}

function render(visit: Visit, plan: Plan, lookup: Lookup): Awaitable<void> {
  return attempt(
    () => visit.notes.tagByPolicies(),
    () => {
      const checksum = visit.notes.earliest(visit.mount.store, lookup.checksum);
      new Rendering(visit, plan, { ...lookup, checksum }).watch();
      visit.exchange.proceed();
    },
    (error) => fail(visit, 'policy-error', error),
  );
}

function fail(visit: Visit, reason: Reason, error: unknown): void {
  visit.mount.events.error(error);
  // Without this middleware's tags or partition, one further in must not store the response either.
  visit.notes.skip();
  bypass(visit, reason);
}

function bypass(visit: Visit, reason: Reason): void {
  const status = forwardStatus(reason === 'method' ? 'method' : 'bypass', reason);
  watchHead(visit.exchange.res, {
    isActive: () => visit.isInnermost,
    ready: () => visit.showStatus(status),
    sent: () => visit.mount.events.emit('bypass', { ...visit.event, reason }),
  });
  visit.exchange.proceed();
}

/** Like `Promise.try(work).then(next, otherwise)`, but with no promise unless `work` makes one. */
function attempt<T>(
  work: () => Awaitable<T>,
  next: (result: T) => Awaitable<void>,
  otherwise: (error: unknown) => void,
): Awaitable<void> {
  let result: Awaitable<T>;
  try {
    result = work();
  } catch (error) {
    return otherwise(error);
  }
  return result instanceof Promise ? result.then(next, otherwise) : next(result);
}
