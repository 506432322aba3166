// A full memory store takes a page only when it misses again. Not recording the first miss makes it much cheaper.
import { forwardStatus } from '../../http/headers/cache-status';
import type { Awaitable } from '../../node/promises';
import type { LookupResult } from '../lookup-result';
import type { RequestContext } from '../request-context';
import { bypass, passOn } from '../run-handler';

/** Whether the store wants the entry of a plain miss. Refreshes, shells and dry runs do not ask. */
export function isAdmitted({
  context: { cache, state },
  policy,
  key,
  vary,
}: LookupResult): boolean {
  // An outer cache middleware has not observed what was read since.
  if (state.isNotAdmitted) return false;
  // Its refresh waits for a second miss already.
  if (policy.cleanUrl !== undefined) return true;
  return cache.store.admits?.(key, vary) ?? true;
}

/**
 * The policy's `cacheControl` becomes `private` if the handler reads a credential. And a page that is made from
 * this one needs its tags.
 */
export function needsObserving({ state }: RequestContext): boolean {
  return state.enclosing !== undefined || state.choices.some(({ rules }) => rules.cacheControl);
}

export function runUnrecorded({ context, policy, forward }: LookupResult): Awaitable<void> {
  const { credential } = policy;
  if (credential) return bypass(context, credential);
  return passOn(context, forwardStatus(forward, 'not-admitted'), 'miss', 'not-admitted');
}
