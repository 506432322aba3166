// The deployment in which PostgreSQL gives the tags. Here the applications and the database fail too.
import { setTimeout as sleep } from 'node:timers/promises';
import findPostgres from '../../__tests__/support/postgres/find-postgres.js';
import { findPoolers, startPgBouncer } from '../../__tests__/support/postgres/poolers.js';
import { PostgresServer } from '../../__tests__/support/postgres/server.js';
import { RedisServer } from '../../__tests__/support/redis/server.js';
import { request, startServer } from '../support/running.js';
import { ANYWHERE } from './deployments.js';
import { ITEMS, startLoad } from './load.js';

/** A write that its own process has not invalidated is due after so many milliseconds. */
const PROMISED_DELAY = 1000;

/** Only faults write to the items from here on, so that no other write hides a lost invalidation. */
const FIRST_QUIET_ITEM = 80;

/** After a fault, each process has so many milliseconds to give so many hits. */
const [RECOVERY_TIME, RECOVERY_HITS] = [10_000, 50];

/** Reading the view would lock its tables in one order. A migration locks them in the other. */
const SCHEMA = `CREATE TABLE items (id int PRIMARY KEY, version int DEFAULT 0);
  INSERT INTO items SELECT generate_series(0, ${ITEMS - 1});
  CREATE TABLE notes (item int);
  CREATE VIEW noted AS SELECT id FROM items JOIN notes ON item = id;`;

const MIGRATION = `ALTER TABLE notes ADD text text;
  BEGIN; ALTER TABLE notes DROP text; SELECT pg_sleep(2); ALTER TABLE items ADD size int; COMMIT;
  CREATE OR REPLACE VIEW noted AS SELECT id FROM items JOIN notes ON item = id;
  BEGIN; ALTER TABLE items DROP size; SELECT pg_sleep(1); ALTER TABLE notes ALTER item SET DEFAULT 0; COMMIT;`;

const restartBy = (stop) =>
  async function restart({ postgres, pooledPsql, random, unavailable }) {
    await unavailable(async () => {
      await postgres[stop]();
      await sleep(random.below(1500));
      await postgres.revive();
      // PgBouncer waits a second before it connects again.
      while (!(await pooledPsql('SELECT').catch(() => {}))) await sleep(100);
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
      apps[index] = await startApp(index);
    });
  },
  'write in psql': ({ pooledPsql, lateWrite }) =>
    lateWrite((item) => pooledPsql(`UPDATE items SET version = version + 1 WHERE id = ${item}`)),
  migrate: ({ database, history }) =>
    database.psql(MIGRATION).catch(({ message }) => history.failures.push(message)),
  'stall the event loops': ({ apps, random }) =>
    Promise.all(apps.map((app) => request(app, `/stall/${1000 + random.below(1500)}`))),
  'crash the database': restartBy('kill'),
  'restart the database': restartBy('shutDown'),
  'flush Redis': ANYWHERE.flush,
  'freeze Redis': ANYWHERE.freeze,
};

/** Starts everything, and the load. `context` is for the faults. */
export async function startOnPostgres(seed, random) {
  if (!findPostgres() || !findPoolers()) process.exit(1);
  const [postgres, redis] = [await new PostgresServer().start(), await new RedisServer().start()];
  const database = await postgres.createDatabase();
  await database.psql(SCHEMA);
  const bouncer = await startPgBouncer(postgres, 4);
  const pooled = bouncer.urlOf(database.name);
  const pooledPsql = (sql) => postgres.run('psql', ['-X', pooled, '-c', sql]);

  const urls = [database.url, pooled, pooled];
  const script = new URL('postgres-app.js', import.meta.url);
  const startApp = (index) =>
    startServer(script, { redis: redis.url, database: urls[index], seed });
  const apps = await Promise.all([...urls.keys()].map(startApp));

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

  /** Returns how long that took. */
  async function recovery() {
    const [start, hitsOf] = [performance.now(), (app) => load.history.hitsBy.get(app) ?? 0];
    const before = apps.map(hitsOf);
    while (apps.some((app, index) => hitsOf(app) < before[index] + RECOVERY_HITS)) {
      if (performance.now() - start > RECOVERY_TIME) throw new Error('Hits have not come back.');
      await sleep(20);
    }
    return performance.now() - start;
  }

  const own = { apps, startApp, postgres, database, pooledPsql, unavailable, lateWrite };
  const context = async () => ({ ...own, server: redis, any: redis });
  return { ...load, apps, servers: [bouncer, postgres, redis], context, recovery };
}
