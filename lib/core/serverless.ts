import { serverOf } from '../patches/node';
import type { RequestContext } from './request-context';

/**
 * True if the response's `finish` event has to wait for Redis. A request without a server comes from
 * a serverless adapter, and the platform freezes the process as soon as it has the response.
 */
export function mayBeFrozen({ cache, req }: RequestContext): boolean {
  return cache.store.leases !== undefined && !serverOf(req);
}
