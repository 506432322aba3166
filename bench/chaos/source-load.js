// The load on applications whose tags come from a database, and what its faults have in common.
import { setTimeout as sleep } from 'node:timers/promises';
import { ITEMS, startLoad } from './load.js';

/** A write that its own process has not invalidated is due after so many milliseconds. */
export const PROMISED_DELAY = 1000;

/** Only faults write to the items from here on, so that no other write hides a lost invalidation. */
export const FIRST_QUIET_ITEM = 80;

/** After a fault, each process has so many milliseconds to give so many hits. */
const [RECOVERY_TIME, RECOVERY_HITS] = [10_000, 50];

export const quietItem = (random) => FIRST_QUIET_ITEM + random.below(ITEMS - FIRST_QUIET_ITEM);

/** `versionOf` asks the database itself for an item's version. */
export function startSourceLoad(apps, settings) {
  const { seed, random, versionOf, writtenItems = FIRST_QUIET_ITEM } = settings;
  const { recoveryTime = RECOVERY_TIME } = settings;
  let availableSince = 0;
  const mayFail = (beganAt) => beganAt < availableSince;
  const load = startLoad(apps, seed, { writtenItems, mayFail });

  /** Requests may fail while a process or the database is down, as they would without a cache. */
  async function unavailable(work) {
    availableSince = Infinity;
    await work();
    availableSince = performance.now();
  }

  async function lateWrite(write) {
    const item = quietItem(random);
    await write(item);
    const due = sleep(PROMISED_DELAY);
    const version = await versionOf(item);
    await due;
    load.history.wrote(item, { version, isAcknowledged: true });
    // Time for reads of it, before the next fault empties the cache.
    await sleep(PROMISED_DELAY);
  }

  /** Returns how long that took. */
  async function recovery() {
    const [start, hitsOf] = [performance.now(), (app) => load.history.hitsBy.get(app) ?? 0];
    const before = apps.map(hitsOf);
    while (apps.some((app, index) => hitsOf(app) < before[index] + RECOVERY_HITS)) {
      if (performance.now() - start > recoveryTime) throw new Error('Hits have not come back.');
      await sleep(20);
    }
    return performance.now() - start;
  }

  return { ...load, unavailable, lateWrite, recovery };
}
