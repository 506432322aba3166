import { performance, within } from '../../node/timers';
import { isAsRecentAs, type Checksum } from '../../stores/checksum';
import { nameOf, type Entry, type Store } from '../../stores/store';
import type { Engine } from '../engine';
import type { Found } from '../found';
import type { Computation } from './in-flight';

/** How long, and how often, one caller may wait for other callers' computations. */
export class WaitBudget {
  /** By `performance.now()`. */
  readonly deadline: number;
  /** A computation may turn out to be invalidated, abandoned or of another variant. */
  #tries = 3;

  /** From the caller's first lookup. */
  readonly arrival: Checksum;
  /** The same, less the cache's `lag`. */
  readonly laggedArrival: Checksum;

  constructor({ waitTimeout, lag }: Engine, { checksum, at }: Found) {
    this.deadline = performance.now() + waitTimeout;
    this.arrival = checksum;
    this.laggedArrival = lag?.before(checksum, at) ?? checksum;
  }

  /** Uses up one try. Returns false if the caller may wait no more. */
  spend(): boolean {
    return this.#tries-- > 0 && performance.now() < this.deadline;
  }
}

/** Resolves with the computation's entry, if that passes the checks that a stored entry would have to. */
export async function waitForEntry(
  computation: Computation,
  store: Store,
  found: Found,
  { arrival, laggedArrival, deadline }: WaitBudget,
): Promise<Entry | undefined> {
  const { checksum } = computation;
  // Only an invalidation between the computation's start and this caller's arrival can rule it out.
  const isRecent = isAsRecentAs(checksum, arrival);
  if (!isRecent && !(await store.isCurrent(checksum, computation.tags()))) {
    computation.unlist();
    return undefined;
  }

  const entry = await within(deadline - performance.now(), computation.wait(), 'timeout');
  if (entry === 'timeout') computation.markTooSlow();
  if (entry === 'timeout' || !entry || !suits(entry, computation, found)) return undefined;
  if (isRecent && isAsRecentAs(entry.checksum, laggedArrival)) return entry;
  return (await store.isCurrent(entry.checksum, entry.tags)) ? entry : undefined;
}

function suits(entry: Entry, { key }: Computation, found: Found): boolean {
  if (!found.mayUse(entry)) return false;
  const isSameVariant = nameOf(key, entry.vary) === nameOf(found.key, entry.vary);
  return isSameVariant && found.now() < entry.expiresAt + entry.staleWhileRevalidate;
}
