import { TagstampError } from '../../errors';
import { longestWindow } from '../../http/freshness';
import { compress } from '../../node/compress';
import { soon } from '../../node/timers';
import type { Entry } from '../../stores/store';
import { canonicalTags, pathTags } from '../../tags';
import type { Finding } from '../lookup-result';
import type { Flight } from '../coalescing/in-flight';
import type { Visit } from '../request-context';

/**
 * Stores an entry that was made at the store's time `at`, and gives it to those who wait. The client
 * has its response already, and waits for none of this.
 */
export function keep(
  visit: Visit,
  found: Finding,
  entry: Entry,
  at: number,
  flight: Flight | undefined,
): void {
  const { notes, mount } = visit;
  function retractOnce(): void {
    notes.retract = undefined;
    inBackground(visit, () => retract(visit));
  }
  notes.retract = retractOnce;
  if (flight) {
    flight.hasEnded = true;
    flight.isStale = at >= entry.expiresAt;
    // An entry that has to be confirmed for each request is of no use to those who wait.
    const isShared = at < entry.expiresAt + entry.staleWhileRevalidate;
    mount.flights.remember(flight, isShared ? undefined : 'expired');
    if (!isShared) flight.share(undefined);
  }

  inBackground(visit, async () => {
    let hasFailed = true;
    try {
      if (entry.codings && !entry.codings.gzip) entry.codings = await compress(entry.body);
      // A microtask later, so that a `skip` which follows the end at once is heard.
      soon(() => flight?.share(notes.retract && entry));
      const isOvertaken = flight && mount.flights.isOvertaken(flight);
      if (!isOvertaken && !addsNothing(entry, found.entry, at)) await save(visit, found, entry, at);
      hasFailed = false;
    } finally {
      if (flight) mount.flights.land(flight, hasFailed);
    }
  });
}

/** Removes the entry that was found, if one was. */
export function discard(visit: Visit, { entry, plan, vary }: Finding): void {
  if (!entry) return;
  const { store } = visit.mount;
  inBackground(visit, async () => {
    await store.remove(plan.key, vary);
    if (plan.isForced) await store.recall?.(plan.key);
  });
}

/** An entry that is confirmed for each request need not be written anew each time. */
function addsNothing(entry: Entry, stored: Entry | undefined, at: number): boolean {
  return (
    entry.body === stored?.body &&
    entry.tags.length === stored.tags.length &&
    entry.expiresAt + longestWindow(entry) <= at &&
    stored.keptUntil - at > (entry.keptUntil - at) / 2
  );
}

async function save(visit: Visit, found: Finding, entry: Entry, at: number): Promise<void> {
  const { store, events } = visit.mount;
  await store.save(found.plan.key, entry, entry.keptUntil - at);
  if (found.plan.isForced) await store.recall?.(found.plan.key);
  const ttl = Math.max(0, entry.expiresAt - at) / 1000;
  events.emit('store', () => ({
    ...visit.event,
    tags: [...entry.tags],
    ttl,
    bytes: entry.body.length,
  }));
}

/** Takes back an entry that lacks a tag, or that was not to be stored at all. */
async function retract(visit: Visit): Promise<void> {
  const { store, events } = visit.mount;
  const message = `cache.tag() or cache.skip() was called after the response for ${visit.paths.at(-1)} had ended, so that path was invalidated. Call it before res.send() or res.end().`;
  events.error(new TagstampError('TAGSTAMP_RESPONSE_ENDED', message));
  await store.invalidate(canonicalTags(pathTags(visit.notes.paths)));
}

function inBackground(visit: Visit, work: () => Promise<void>): void {
  visit.background = work().catch((error: unknown) => visit.mount.events.error(error));
}
