import type { Awaitable } from '../../node/promises';
import type { Checksum } from '../../stores/checksum';
import { isHolder, type Leases } from '../../stores/lease';
import type { Engine } from '../engine';
import type { Found } from '../found';
import type { Computation } from './in-flight';
import type { WaitBudget } from './wait';

/** One caller's wish to compute an entry for all who need it. */
interface Claimant {
  found: Found;
  budget: WaitBudget;
  checksum: Checksum;
  /** The tags that the result is known to get. */
  tags: () => string[];
  /** True if it replaces a fresh entry. It then waits for nobody, and earlier computations are not saved. */
  isForced?: boolean;
  lookUpAgain: () => Awaitable<Found>;
}

/**
 * Begins a computation that others wait for: in this process directly, elsewhere by a lease. It gives nothing
 * if another process has computed meanwhile, or has taken too long. Look up again then.
 */
export function claim(engine: Engine, claimant: Claimant): Awaitable<Computation | undefined> {
  const { inFlight, store, events } = engine;
  const { found, budget, checksum, tags, isForced = false } = claimant;
  const computation = inFlight.begin(found, checksum, tags, isForced);
  if (!store.leases || isForced || inFlight.hitForMiss(found) || !budget.spend())
    return computation;
  return takeLease(engine, store.leases, computation, claimant).then(
    (isOurs) => (isOurs ? computation : (computation.abandon(), undefined)),
    (error: unknown) => (events.storeError(error), computation),
  );
}

async function takeLease(
  { store, waitTimeout }: Engine,
  leases: Leases,
  computation: Computation,
  { found, budget, lookUpAgain }: Claimant,
): Promise<boolean> {
  const { name, checksum } = computation;
  let lease = await leases.claim(name, checksum, waitTimeout);
  // Take the lease over from a computation that has been invalidated since it began.
  if (isHolder(lease) && !(await store.isCurrent(lease.checksum, computation.tags()))) {
    lease = await leases.claim(name, checksum, waitTimeout, lease);
  }
  if (isHolder(lease)) {
    await lease.ended(budget.deadline);
    return false;
  }
  if (lease === 'refused') {
    // Another process has found the key uncacheable, so the waiters here compute by themselves.
    computation.abandon('incomplete');
    return true;
  }
  computation.holdLease(lease);
  if (!lease.wasJustReleased) return true;

  // The previous holder may have stored the entry between our lookup and our claim.
  const again = await lookUpAgain();
  return again.ttl <= 0 && again.name === found.name;
}
