import { hasClientLeft } from '../../node/connection';
import { isHolder, type Leases } from '../../stores/lease';
import { lookUp } from '../look-up';
import type { LookupResult } from '../lookup-result';
import type { RequestContext } from '../request-context';
import type { InFlightRendering } from './in-flight';
import type { WaitBudget } from './wait';

/**
 * Resolves with true if this process is to render. Otherwise another process has rendered by now, or
 * the wait for it has timed out: `rendering` is then abandoned, and the request should look up again.
 */
export async function takeLease(
  leases: Leases,
  rendering: InFlightRendering,
  context: RequestContext,
  lookup: LookupResult,
  budget: WaitBudget,
): Promise<boolean> {
  const { store, events, waitTimeout } = context.cache;
  const { name, checksum } = rendering;

  async function claimOrWait(): Promise<boolean> {
    let claim = await leases.claim(name, checksum, waitTimeout);
    // Take the lease over from a rendering that has been invalidated since it began.
    if (isHolder(claim) && !(await store.isCurrent(claim.checksum, rendering.tags()))) {
      claim = await leases.claim(name, checksum, waitTimeout, claim);
    }
    if (isHolder(claim)) {
      await claim.ended(budget.deadline);
      return false;
    }
    if (claim === 'refused') {
      // Another process has found the key uncacheable, so the waiters here render by themselves.
      rendering.abandon('incomplete');
      return true;
    }
    rendering.holdLease(claim);
    if (!claim.wasJustReleased) return true;

    // The previous holder may have stored the entry between our lookup and our claim.
    const again = await lookUp(context, lookup.policy, lookup.sequence);
    return again.ttl <= 0 && again.name === lookup.name;
  }

  const mayRender = await claimOrWait().catch((error: unknown) => {
    events.storeError(error);
    return true;
  });
  // A response that has closed meanwhile would never end its rendering.
  if (mayRender && !hasClientLeft(context.req) && !context.res.headersSent) return true;
  rendering.abandon();
  return false;
}
