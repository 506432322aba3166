// A serverless platform freezes the process as soon as it has the response. So where a request came
// from no server, its response finishes only when Redis has all that the request has for it.
import { serverOf } from '../node/connection';
import { holdFinish } from '../node/intercept/hold-finish';
import type { Flight } from './coalescing/in-flight';
import type { Visit } from './request-context';

export function mayBeFrozen({ mount, exchange }: Visit): boolean {
  return mount.store.leases !== undefined && !serverOf(exchange.req);
}

export function finishAfterSaving(visit: Visit, flight: Flight | undefined): void {
  holdFinish(visit.exchange.res, async () => {
    // The event may come within `end`, before the saving has begun.
    await Promise.resolve();
    await visit.background;
    await flight?.released;
  });
}
