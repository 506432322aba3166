import { clearTimeout, performance, setTimeout } from '../../node/timers';
import { isAsRecentAs, type Checksum } from '../../stores/checksum';
import { nameOf, type Entry, type Store } from '../../stores/store';
import type { LookupResult } from '../lookup-result';
import type { InFlightRendering } from './in-flight';

/** How long, and how often, one request may wait for other requests' renderings. */
export class WaitBudget {
  /** By `performance.now()`. */
  readonly deadline: number;
  /** A rendering may turn out to be invalidated, abandoned or of another variant. */
  #tries = 3;

  constructor(
    waitTimeout: number,
    /** From the request's first lookup. */
    readonly arrival: Checksum,
    /** The same, less the cache's `lag`. */
    readonly laggedArrival = arrival,
  ) {
    this.deadline = performance.now() + waitTimeout;
  }

  /** Uses up one try. Returns false if the request may wait no more. */
  spend(): boolean {
    return this.#tries-- > 0 && performance.now() < this.deadline;
  }
}

/** Resolves with the rendering's entry, if that passes the checks that a stored entry would have to. */
export async function waitForEntry(
  rendering: InFlightRendering,
  store: Store,
  lookup: LookupResult,
  { arrival, laggedArrival, deadline }: WaitBudget,
): Promise<Entry | undefined> {
  const { checksum } = rendering;
  // Only an invalidation between the rendering's start and this request's arrival can rule it out.
  const isRecent = isAsRecentAs(checksum, arrival);
  if (!isRecent && !(await store.isCurrent(checksum, rendering.tags()))) {
    rendering.unlist();
    return undefined;
  }

  const entry = await resultBefore(deadline, rendering);
  if (entry === 'timeout') rendering.markTooSlow();
  if (entry === 'timeout' || !entry || !suits(entry, rendering, lookup)) return undefined;
  if (isRecent && isAsRecentAs(entry.checksum, laggedArrival)) return entry;
  return (await store.isCurrent(entry.checksum, entry.tags)) ? entry : undefined;
}

function suits(entry: Entry, { key }: InFlightRendering, lookup: LookupResult): boolean {
  if (!lookup.mayUse(entry)) return false;
  const isSameVariant = nameOf(key, entry.vary) === nameOf(lookup.policy.key, entry.vary);
  return isSameVariant && lookup.now() < entry.expiresAt + entry.staleWhileRevalidate;
}

type Result = Entry | undefined | 'timeout';

function resultBefore(deadline: number, rendering: InFlightRendering): Promise<Result> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, Math.max(0, deadline - performance.now()), 'timeout');
    rendering.wait((entry) => {
      clearTimeout(timer);
      resolve(entry);
    });
  });
}
