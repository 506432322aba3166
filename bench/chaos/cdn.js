// Two processes on Redis and PostgreSQL, each behind a Varnish server of its own.
import { setTimeout as sleep } from 'node:timers/promises';
import { startGate } from '../../__tests__/support/cdn/gate.js';
import { startVarnish } from '../../__tests__/support/cdn/varnish.js';
import findPostgres from '../../__tests__/support/postgres/find-postgres.js';
import { PostgresServer } from '../../__tests__/support/postgres/server.js';
import { freePort } from '../../__tests__/support/processes.js';
import { RedisServer } from '../../__tests__/support/redis/server.js';
import { until } from '../../__tests__/support/sync.js';
import { request, startServer } from '../support/running.js';
import { BOUND, startEdgeLoad } from './cdn-load.js';
import { ITEMS } from './load.js';
import { quietItem } from './source-load.js';

const SCHEMA = `CREATE TABLE items (id int PRIMARY KEY, version int DEFAULT 0);
  INSERT INTO items SELECT generate_series(0, ${ITEMS - 1});`;

/** Each fault has a write in psql at its worst moment, to an item that nothing else writes. */
export const CDN_FAULTS = {
  'kill each process in turn': async ({ restart, quietWrite }) => {
    for (const index of [0, 1]) await restart([index], () => quietWrite().then(() => sleep(3000)));
  },
  'kill both processes': ({ restart, quietWrite }) => restart([0, 1], quietWrite),
  'refuse purges': ({ refusing, quietWrite, random }) =>
    refusing(() => quietWrite().then(() => sleep(1000 + random.below(6000)))),
  'kill both processes while purges are refused': ({ refusing, restart, quietWrite }) =>
    refusing(async () => {
      await quietWrite();
      await sleep(1000);
      await restart([0, 1]);
    }),
  async 'stall a process'({ apps, quietWrite, random }) {
    await Promise.all([request(random.pick(apps), '/stall/4000'), sleep(100).then(quietWrite)]);
  },
  async 'flush Redis'({ redis, quietWrite }) {
    await quietWrite();
    await redis.admin.flushall();
  },
  async 'freeze Redis'({ redis, quietWrite, random }) {
    redis.freeze();
    await quietWrite();
    await sleep(1000 + random.below(5000));
    redis.thaw();
  },
};

/** For the control run, which has to show stale reads. */
export async function swallowPurges({ gates, quietWrite }) {
  await sleep(4000);
  for (const gate of gates) gate.isSwallowing = true;
  await quietWrite();
  // The run goes on for the bound after the last of these.
  await sleep(3000);
  await quietWrite();
}

/** Starts everything, and the load. `context` is for the faults. */
export async function startBehindVarnish(seed, random) {
  if (!findPostgres()) process.exit(1);
  const [postgres, redis] = [await new PostgresServer().start(), await new RedisServer().start()];
  const database = await postgres.createDatabase();
  await database.psql(SCHEMA);
  const [ports, edges, gates] = [[], [], []];
  for (const index of [0, 1]) {
    ports[index] = await freePort();
    edges[index] = await startVarnish(ports[index]);
    gates[index] = Object.assign(await startGate(), { port: edges[index].port });
  }
  const settings = { redis: redis.url, database: database.url, urls: gates.map((it) => it.url) };
  const startApp = (index) =>
    startServer(new URL('cdn-app.js', import.meta.url), { ...settings, port: ports[index] });
  const apps = await Promise.all([0, 1].map(startApp));

  let availableSince = 0;
  const load = startEdgeLoad(edges, seed, (beganAt) => beganAt < availableSince);
  const { history } = load;
  let lastQuietWrite = 0;

  async function quietWrite() {
    const item = quietItem(random);
    const sql = `UPDATE items SET version = version + 1 WHERE id = ${item} RETURNING version`;
    history.wrote(item, parseInt((await database.psql(sql)).stdout));
    lastQuietWrite = performance.now();
  }

  async function restart(indexes, meanwhile) {
    availableSince = Infinity;
    await Promise.all(indexes.map((index) => apps[index].stop()));
    await meanwhile?.();
    await Promise.all(indexes.map(async (index) => (apps[index] = await startApp(index))));
    // Varnish waits a moment before it connects again, and keeps its own 503 for a second.
    availableSince = performance.now() + 3000;
  }

  async function refusing(work) {
    const index = random.below(2);
    const refusal = { edge: edges[index], from: performance.now(), until: Infinity };
    history.refusals.push(refusal);
    gates[index].isRefusing = true;
    await work();
    gates[index].isRefusing = false;
    refusal.until = lastQuietWrite = performance.now();
  }

  /** A lost purge has to show before the next fault may purge everything. */
  async function recovery() {
    const [start, before] = [performance.now(), new Map(history.hitsBy)];
    await until(() => edges.every((it) => history.hitsBy.get(it) > (before.get(it) ?? 0) + 500));
    const time = performance.now() - start;
    await sleep(Math.max(0, lastQuietWrite + BOUND + 1500 - performance.now()));
    return time;
  }

  const context = async () => ({ apps, redis, gates, quietWrite, restart, refusing });
  return { ...load, apps, servers: [...edges, ...gates, postgres, redis], context, recovery };
}
