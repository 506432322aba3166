// A quick look at the blogs in orms/ and examples/mongoose: each route's hit ratio, or with `--sql` its statements.
import assert from 'node:assert';
import { parseArgs } from 'node:util';
import findPostgres from '../../__tests__/support/postgres/find-postgres.js';
import { PostgresServer } from '../../__tests__/support/postgres/server.js';
import { stopWithin } from '../support/running.js';
import { AS_IN_EXAMPLE, withMongoDb } from './mongodb/start.js';
import { ORMS, startBlog } from './orms/start.js';
import { replay } from './replay.js';
import { mongooseTraffic, ormTraffic, send } from './traffic.js';

const { values: flags } = parseArgs({
  options: {
    only: { type: 'string', default: '' },
    requests: { type: 'string', default: '3000' },
    sql: { type: 'boolean' },
  },
});
const requests = Number(flags.requests);

/** How many requests to a route show its statements. */
const SAMPLES = 10;

const share = (part, whole) => Number((part / whole).toFixed(3));

async function printHits(name, traffic, cached, judge) {
  const counts = await replay(traffic(1), { cached, judge, requests, trustsMisses: true });
  await Promise.all([cached.stop(), judge.stop()]);
  const rows = Object.entries(counts).map(([route, { reads, hits, unchanged }]) => [
    route,
    {
      reads,
      hits: share(hits, reads),
      unchanged: share(unchanged, reads),
      'hits / unchanged': share(hits, unchanged),
      'needless misses': unchanged - hits,
    },
  ]);
  console.log(`\n${name}`);
  console.table(Object.fromEntries(rows.sort(([a], [b]) => a.localeCompare(b))));
}

/** The same for statements that differ only in their values, or in how many a list has. */
const shapeOf = (sql) => sql.replace(/'[^']*'|\$\w+|\b\d+\b/g, '?').replace(/(, ?\?)+/g, '');

async function printSql(settings) {
  const server = await startBlog({ ...settings, logsSql: true });
  const statements = async () => JSON.parse((await send(server, { path: '/sql' })).body);
  const traffic = Array.from({ length: requests }, ormTraffic(1));
  const lines = [];
  for (const route of [...new Set(traffic.map((it) => it.route))].sort()) {
    await statements();
    for (const request of traffic.filter((it) => it.route === route).slice(0, SAMPLES))
      await send(server, request);
    const examples = new Map((await statements()).map((sql) => [shapeOf(sql), `  ${sql}`]));
    lines.push(`\n${settings.orm}: ${route}`, ...examples.values());
  }
  await server.stop();
  console.log(lines.join('\n'));
}

async function printOrmHits(settings) {
  const cached = await startBlog({ ...settings, isCached: true });
  await printHits(settings.orm, ormTraffic, cached, await startBlog(settings));
}

async function onPostgres(orms) {
  assert(findPostgres());
  const postgres = await new PostgresServer().start();
  const print = flags.sql ? printSql : printOrmHits;
  try {
    await Promise.all(
      orms.map(async (orm) => print({ orm, url: (await postgres.createDatabase()).url })),
    );
  } finally {
    await postgres.stop();
  }
}

stopWithin(900);
const isWanted = (name) => new RegExp(flags.only, 'i').test(name);
if (ORMS.some(isWanted)) await onPostgres(ORMS.filter(isWanted));
if (!flags.sql && ['Mongoose', 'MongoDB'].some(isWanted)) {
  await withMongoDb(async (start) =>
    printHits('Mongoose', mongooseTraffic, await start(AS_IN_EXAMPLE), await start()),
  );
}
process.exit();
