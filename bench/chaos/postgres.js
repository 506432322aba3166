// The deployment in which PostgreSQL gives the tags. Here the applications and the database fail too.
import { setTimeout as sleep } from 'node:timers/promises';
import findPostgres from '../../__tests__/support/postgres/find-postgres.js';
import { PostgresServer } from '../../__tests__/support/postgres/server.js';
import { RedisServer } from '../../__tests__/support/redis/server.js';
import { request, startServer } from '../support/running.js';
import { ANYWHERE } from './deployments.js';
import { ITEMS, startLoad } from './load.js';

/** A write that its own process has not invalidated is due after so many milliseconds. */
const PROMISED_DELAY = 1000;

/** Only faults write to the items from here on, so that no other write hides a lost invalidation. */
const FIRST_QUIET_ITEM = 80;

const restartBy = (stop) =>
  async function restart({ postgres, random, unavailable }) {
    await unavailable(async () => {
      await postgres[stop]();
      await sleep(random.below(1500));
      await postgres.revive();
    });
  };

export const POSTGRES_FAULTS = {
  async 'kill a process after its commit'({ apps, startApp, random, unavailable, lateWrite }) {
    const index = random.below(apps.length);
    const victim = apps[index];
    await unavailable(async () => {
      await lateWrite(async (item) => {
        await request(victim, `/items/${item}?die`, { method: 'PUT' }).catch(() => {});
        // The write may have failed, on a connection from before a restart.
        await victim.stop();
      });
      apps[index] = await startApp();
    });
  },
  'write in psql': ({ database, lateWrite }) =>
    lateWrite((item) => database.psql(`UPDATE items SET version = version + 1 WHERE id = ${item}`)),
  'crash the database': restartBy('kill'),
  'restart the database': restartBy('shutDown'),
  'flush Redis': ANYWHERE.flush,
  'freeze Redis': ANYWHERE.freeze,
};

/** Starts everything, and the load. `context` is for the faults. */
export async function startOnPostgres(seed, random) {
  if (!findPostgres()) process.exit(1);
  const [postgres, redis] = [await new PostgresServer().start(), await new RedisServer().start()];
  const database = await postgres.createDatabase();
  await database.psql(`CREATE TABLE items (id int PRIMARY KEY, version int DEFAULT 0);
    INSERT INTO items SELECT generate_series(0, ${ITEMS - 1})`);
  const settings = { redis: redis.url, database: database.url, seed };
  const startApp = () => startServer(new URL('postgres-app.js', import.meta.url), settings);
  const apps = await Promise.all([startApp(), startApp(), startApp()]);

  let availableSince = 0;
  const mayFail = (beganAt) => beganAt < availableSince;
  const load = startLoad(apps, seed, { writtenItems: FIRST_QUIET_ITEM, mayFail });

  /** Requests may fail while a process or the database is down, as they would without a cache. */
  async function unavailable(work) {
    availableSince = Infinity;
    await work();
    availableSince = performance.now();
  }

  async function lateWrite(write) {
    const item = FIRST_QUIET_ITEM + random.below(ITEMS - FIRST_QUIET_ITEM);
    await write(item);
    const due = sleep(PROMISED_DELAY);
    const { stdout } = await database.psql(`SELECT version FROM items WHERE id = ${item}`);
    await due;
    load.history.wrote(item, { version: Number(stdout), isAcknowledged: true });
    // Time for reads of it, before the next fault empties the cache.
    await sleep(PROMISED_DELAY);
  }

  const own = { apps, startApp, postgres, database, unavailable, lateWrite };
  const context = async () => ({ ...own, server: redis, any: redis });
  return { ...load, apps, servers: [postgres, redis], context };
}
