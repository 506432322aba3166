import { forwardStatus } from '../http/headers/cache-status';
import type { Reason } from '../http/reason';
import { attempt, type Awaitable } from '../node/promises';
import { expectFragments } from './fragments/add-fragment';
import { passTagsUp } from './enclosing';
import type { RequestContext } from './request-context';

/** Hands the request to the application, and stores nothing. */
export function bypass(context: RequestContext, reason: Reason): Awaitable<void> {
  const status = forwardStatus(reason === 'method' ? 'method' : 'bypass', reason);
  return passOn(context, status, 'bypass', reason);
}

/** `status` is for `Cache-Status`. */
export function passOn(
  context: RequestContext,
  status: string,
  outcome: 'bypass' | 'miss',
  reason: Reason,
): Awaitable<void> {
  context.interceptor.add('status', {
    isActive: () => context.isInnermost,
    ready: () => context.setCacheStatus(status),
    sent: () => context.report(outcome, { reason }),
  });
  expectFragments(context);
  passTagsUp(context);
  return context.next();
}

/** Reports the error of a policy's callback or of the store, and bypasses. */
export function failOpen(context: RequestContext, reason: Reason, error: unknown): Awaitable<void> {
  const { events } = context.cache;
  if (reason === 'store-error') events.storeError(error);
  else events.error(error);
  // An inner cache middleware would store the response without this one's tags and partition.
  context.state.skip();
  return bypass(context, reason);
}

/** Hands the request to the application. An unsent response is there to be recorded at `returned`. */
export function runHandler(
  context: RequestContext,
  returned: () => void,
  threw: (error: unknown) => void,
): Awaitable<void> {
  const { unsent } = context.adapter;
  unsent?.onGiven?.(returned);
  expectFragments(context);
  passTagsUp(context);
  return attempt(() => context.next(), unsent?.onGiven ? () => undefined : returned, threw);
}
