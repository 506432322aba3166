// A full memory store takes a page only when it misses again. Not recording the first miss makes it much cheaper.
import { forwardStatus } from '../../http/headers/cache-status';
import type { Awaitable } from '../../node/promises';
import type { LookupResult } from '../lookup-result';
import type { RequestContext } from '../request-context';
import { bypass, passOn } from '../run-handler';

/** Whether the store wants the entry of a plain miss. Refreshes, shells and dry runs do not ask. */
export function isAdmitted({ context: { cache }, policy, key, vary }: LookupResult): boolean {
  // Its refresh waits for a second miss already.
  if (policy.cleanUrl !== undefined) return true;
  return cache.store.admits?.(key, vary) ?? true;
}

/**
 * The policy's `cacheControl` becomes `private` if the handler reads a credential. A page that is made from this
 * one needs its tags. And an inner cache middleware needs to know what has been read on the way to it.
 */
export function needsObserving({ cache, state }: RequestContext): boolean {
  if (cache.hasInnerMiddleware || state.enclosing) return true;
  return state.choices.some(({ rules }) => rules.cacheControl);
}

export function runUnrecorded({ context, policy, forward }: LookupResult): Awaitable<void> {
  const { credential } = policy;
  const { cache, state } = context;
  state.onInnerMiddleware(() => {
    cache.noteInnerMiddleware();
    state.markAsUnobserved();
  });
  if (credential) return bypass(context, credential);
  return passOn(context, forwardStatus(forward, 'not-admitted'), 'miss', 'not-admitted');
}
