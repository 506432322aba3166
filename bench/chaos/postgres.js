// The deployment in which PostgreSQL gives the tags. Here the applications and the database fail too.
import { setTimeout as sleep } from 'node:timers/promises';
import findPostgres from '../../__tests__/support/postgres/find-postgres.js';
import { findPoolers, startPgBouncer } from '../../__tests__/support/postgres/poolers.js';
import { PostgresServer } from '../../__tests__/support/postgres/server.js';
import { RedisServer } from '../../__tests__/support/redis/server.js';
import { request, startServer } from '../support/running.js';
import { ANYWHERE } from './deployments.js';
import { ITEMS } from './load.js';
import { startSourceLoad } from './source-load.js';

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

  async function versionOf(item) {
    const { stdout } = await database.psql(`SELECT version FROM items WHERE id = ${item}`);
    return Number(stdout);
  }
  const { unavailable, lateWrite, ...load } = startSourceLoad(apps, { seed, random, versionOf });

  const own = { apps, startApp, postgres, database, pooledPsql, unavailable, lateWrite };
  const context = async () => ({ ...own, server: redis, any: redis });
  return { ...load, apps, servers: [bouncer, postgres, redis], context };
}
