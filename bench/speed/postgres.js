// What the source costs PostgreSQL: its polls, and its triggers under the heaviest writers.
import assert from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import findPostgres from '../../__tests__/support/postgres/find-postgres.js';
import { PostgresServer } from '../../__tests__/support/postgres/server.js';
import { cpuTimeOf, request, startServer } from '../support/running.js';
import { commandFor } from './contender.js';
import { interleaved, median, rateOf, ratioOf } from './rounds.js';

const [TABLES, ROWS, WRITERS, LOOPED_INSERTS] = [1000, 100_000, 32, 50_000];

const SCHEMA = `CREATE TABLE accounts (id int PRIMARY KEY, balance int DEFAULT 0);
  INSERT INTO accounts SELECT generate_series(1, ${ROWS});
  CREATE TABLE events (id int PRIMARY KEY);`;

const MANY_TABLES = `SELECT format('CREATE TABLE t%s (id serial PRIMARY KEY, parent int, name text,
  body text, price numeric, data jsonb, created timestamptz, updated timestamptz)', n)
  FROM generate_series(1, ${TABLES}) n \\gexec`;

const LOOP = `TRUNCATE events;
  DO 'BEGIN FOR id IN 1..${LOOPED_INSERTS} LOOP INSERT INTO events VALUES (id); END LOOP; END'`;

const update = (client) =>
  client.query('UPDATE accounts SET balance = balance + 1 WHERE id = $1', [
    1 + Math.floor(Math.random() * ROWS),
  ]);

export async function postgres({ node, rounds }) {
  assert(findPostgres());
  const server = await new PostgresServer().start({ shared_buffers: '128MB' });

  async function site(mode, schema = SCHEMA) {
    const { name, url, psql } = await server.createDatabase();
    await psql(schema);
    const script = new URL('blog-server.js', import.meta.url);
    const app = await startServer(script, { url, mode }, { command: commandFor(node) });
    const pool = new pg.Pool({ connectionString: url, max: WRITERS, application_name: 'writer' });

    /** What the database's processes for the writers, or for the source, have used. */
    async function cpuTime(condition) {
      const sql = `SELECT pid FROM pg_stat_activity WHERE datname = '${name}' AND ${condition}`;
      const { rows } = await server.asSuperuser(sql);
      assert(rows.length > 0);
      return rows.reduce((sum, { pid }) => sum + cpuTimeOf(pid), 0);
    }
    const keepPolling = () => request(app, '/posts/1');
    return { pool, cpuTime, keepPolling, stop: () => Promise.all([app.stop(), pool.end()]) };
  }

  const large = await site('tracked', SCHEMA + MANY_TABLES);
  const [shares] = await interleaved(
    rounds + 1,
    [large],
    async ({ pool, cpuTime, keepPolling }) => {
      await keepPolling();
      const polls = () => cpuTime("application_name = 'tagstamp'");
      const [before, start] = [await polls(), performance.now()];
      await rateOf(() => update(pool).then(() => sleep(20)), { milliseconds: 2500 });
      return (100 * ((await polls()) - before)) / (performance.now() - start);
    },
  );
  await large.stop();

  const sites = [await site('tracked'), await site('uncached')];
  const writes = await interleaved(rounds + 1, sites, async ({ pool, cpuTime, keepPolling }) => {
    const load = (milliseconds) => rateOf(() => update(pool), { callers: WRITERS, milliseconds });
    await Promise.all([keepPolling(), load(200)]);
    const writers = () => cpuTime("application_name = 'writer'");
    const [before, start] = [await writers(), performance.now()];
    const rate = await load(1000);
    const count = (rate * (performance.now() - start)) / 1000;
    return (1000 * ((await writers()) - before)) / count;
  });
  const loops = await interleaved(rounds + 1, sites, async ({ pool }) => {
    const start = performance.now();
    await pool.query(LOOP);
    return (1000 * (performance.now() - start)) / LOOPED_INSERTS;
  });
  await Promise.all(sites.map(({ stop }) => stop()));
  await server.stop();

  /** The first round is the warm-up. */
  function compared(results) {
    const times = results.map((each) => each.slice(1));
    return `${ratioOf(...times).toFixed(2)} (${times.map((it) => median(it).toFixed(1)).join(' / ')} µs)`;
  }
  return {
    'Polls with 1,000 tables and steady writes: share of a database core': `${median(shares.slice(1)).toFixed(2)}%`,
    "32 writers of one-row updates: the database's time over that without triggers":
      compared(writes),
    'Single inserts in a PL/pgSQL loop: time over that without triggers': compared(loops),
  };
}
