import { hasClientLeft } from '../../node/connection';
import { isHolder, type Leases } from '../../stores/lease';
import { Finding } from '../lookup-result';
import type { Flight } from './in-flight';
import type { Visit } from '../request-context';
import type { Patience } from './wait';

/**
 * Settles with the other processes whether a flight is to render. Where it is not, one of them has
 * rendered by now or has had its time, and the flight is over.
 */
export async function mayRender(
  leases: Leases,
  flight: Flight,
  visit: Visit,
  found: Finding,
): Promise<boolean> {
  const { mount, exchange } = visit;
  const isOurTurn = await takeTurn(leases, flight, visit, found).catch((error: unknown) => {
    mount.events.error(error);
    return true;
  });
  // A response that has closed meanwhile would never end its flight.
  if (isOurTurn && !hasClientLeft(exchange.req) && !exchange.res.headersSent) return true;
  mount.flights.abandon(flight, undefined);
  return false;
}

async function takeTurn(
  leases: Leases,
  flight: Flight,
  { mount, patience }: Visit,
  found: Finding,
): Promise<boolean> {
  const { store, flights } = mount;
  const { name, checksum } = flight;
  let claim = await leases.claim(name, checksum, flights.waitTimeout);
  if (isHolder(claim) && !(await store.isCurrent(claim.checksum, flight.tags()))) {
    claim = await leases.claim(name, checksum, flights.waitTimeout, claim);
  }

  if (isHolder(claim)) {
    await claim.ended((patience as Patience).deadline);
    return false;
  }
  if (claim === 'refused') {
    // Those who wait in this process need not find that out again.
    flights.abandon(flight, 'incomplete');
    return true;
  }
  flight.lease = claim;
  if (!claim.followsAnother) return true;
  // That process may have stored the entry between our lookup and our claim.
  const again = new Finding(found.plan, await store.lookup(flight.key), flights.latest);
  return again.ttl <= 0 && again.name === found.name;
}
