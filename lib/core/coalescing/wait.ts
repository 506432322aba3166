import { clearTimeout, performance, setTimeout } from '../../node/timers';
import type { Checksum } from '../../stores/checksum';
import { nameOf, type Entry } from '../../stores/store';
import type { Finding } from '../lookup-result';
import type { Flight } from './in-flight';
import type { Visit } from '../request-context';

/** What is left of one request's readiness to wait for others. */
export interface Patience {
  /** By `performance.now()`. */
  deadline: number;
  /** A flight may turn out to be outdated, abandoned or of another variant. */
  tries: number;
  /** The first reading of the log after the request arrived. */
  arrival: Checksum;
}

/** Uses up one of the request's tries. */
export function mayWait(visit: Visit, { checksum }: Finding): boolean {
  const deadline = performance.now() + visit.mount.flights.waitTimeout;
  const patience = (visit.patience ??= { deadline, tries: 3, arrival: checksum });
  return patience.tries-- > 0 && performance.now() < patience.deadline;
}

/** Waits for a flight, and returns its entry if this request may have it as it would any other. */
export async function resultOf(
  flight: Flight,
  visit: Visit,
  found: Finding,
): Promise<Entry | undefined> {
  const { store, flights } = visit.mount;
  const { arrival, deadline } = visit.patience as Patience;
  // Only an invalidation between the rendering's start and this request's arrival can rule it out.
  const isRecent =
    flight.checksum.epoch === arrival.epoch && flight.checksum.stamp >= arrival.stamp;

  if (!isRecent && !(await store.isCurrent(flight.checksum, flight.tags()))) {
    flights.close(flight);
    return undefined;
  }

  flight.isAwaited = true;
  const entry = await before(deadline, flight.result);
  if (entry === 'late') {
    flights.remember(flight, 'incomplete');
    return undefined;
  }
  if (!entry || !suits(entry, flight, found)) return undefined;
  return isRecent || (await store.isCurrent(flight.checksum, entry.tags)) ? entry : undefined;
}

function suits(entry: Entry, flight: Flight, found: Finding): boolean {
  return (
    found.mayHave(entry) &&
    nameOf(flight.key, entry.vary) === nameOf(found.plan.key, entry.vary) &&
    found.now() < entry.expiresAt + entry.staleWhileRevalidate
  );
}

function before<T>(deadline: number, result: Promise<T>): Promise<T | 'late'> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, Math.max(0, deadline - performance.now()), 'late');
    void result.then(resolve).finally(() => clearTimeout(timer));
  });
}
