import type { Awaitable } from '../../node/promises';
import { isHolder, type Leases } from '../../stores/lease';
import type { Engine } from '../engine';
import type { Found } from '../found';
import type { Computation } from './in-flight';
import type { WaitBudget } from './wait';

/** One caller's wish to compute an entry that other processes may be computing too. */
interface Attempt {
  computation: Computation;
  found: Found;
  budget: WaitBudget;
  lookUpAgain: () => Awaitable<Found>;
}

/**
 * Resolves with true if this process is to compute. Otherwise another process has done so by now, or the
 * wait for it has timed out: the caller should then abandon its computation, and look up again.
 */
export async function takeLease(
  engine: Engine,
  leases: Leases,
  attempt: Attempt,
): Promise<boolean> {
  try {
    return await claimOrWait(engine, leases, attempt);
  } catch (error) {
    engine.events.storeError(error);
    return true;
  }
}

async function claimOrWait(
  { store, waitTimeout }: Engine,
  leases: Leases,
  { computation, found, budget, lookUpAgain }: Attempt,
): Promise<boolean> {
  const { name, checksum } = computation;
  let claim = await leases.claim(name, checksum, waitTimeout);
  // Take the lease over from a computation that has been invalidated since it began.
  if (isHolder(claim) && !(await store.isCurrent(claim.checksum, computation.tags()))) {
    claim = await leases.claim(name, checksum, waitTimeout, claim);
  }
  if (isHolder(claim)) {
    await claim.ended(budget.deadline);
    return false;
  }
  if (claim === 'refused') {
    // Another process has found the key uncacheable, so the waiters here compute by themselves.
    computation.abandon('incomplete');
    return true;
  }
  computation.holdLease(claim);
  if (!claim.wasJustReleased) return true;

  // The previous holder may have stored the entry between our lookup and our claim.
  const again = await lookUpAgain();
  return again.ttl <= 0 && again.name === found.name;
}
