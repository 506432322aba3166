// The blog behind Varnish: how much stays at the edge, and how soon a commit shows there.
import assert from 'node:assert';
import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import pg from 'pg';
import { isEdgeHit, startVarnish } from '../../__tests__/support/cdn/varnish.js';
import findPostgres from '../../__tests__/support/postgres/find-postgres.js';
import { PostgresServer } from '../../__tests__/support/postgres/server.js';
import { freePort } from '../../__tests__/support/processes.js';
import { until } from '../../__tests__/support/sync.js';
import { randomFrom } from '../support/random.js';
import { startServer } from '../support/running.js';
import { commandFor, ON_SERVER_CORE } from './contender.js';
import { interleaved, median, ratioOf } from './rounds.js';
import { blogTraffic, POSTS, send } from './traffic.js';

const SCRIPT = fileURLToPath(new URL('paths.lua', import.meta.url));

/** A round has to outlast a purge's repeat. In seconds. */
const ROUND = 4;

const [COMMITS, COMMITTERS] = [600, 5];

export async function cdn({ node, rounds }) {
  assert(findPostgres());
  const postgres = await new PostgresServer().start({ fsync: 'on', shared_buffers: '128MB' });
  const [behind, alone] = [await postgres.createDatabase(), await postgres.createDatabase()];
  const backendPort = await freePort();
  const edge = await startVarnish(backendPort, [], ON_SERVER_CORE);
  const script = new URL('blog-server.js', import.meta.url);
  const start = ({ url }, more) =>
    startServer(
      script,
      { url, mode: 'tracked', ttl: 'auto', ...more },
      { command: commandFor(node) },
    );
  const origin = await start(behind, { edge: { url: edge.url, backendPort } });
  const plain = await start(alone);

  const folder = mkdtempSync(path.join(tmpdir(), 'tagstamp-paths-'));
  const paths = path.join(folder, 'paths');
  const reads = Array.from({ length: 50_000 }, blogTraffic(3)).filter(isRead);
  writeFileSync(paths, reads.map((it) => it.path).join('\n'));
  const readsAtOrigin = async () => {
    const { hits, misses } = JSON.parse((await send(origin, { path: '/stats' })).body);
    return hits + misses;
  };

  const figures = {};
  for (const writes of [5, 50]) {
    const next = blogTraffic(writes);
    const results = await interleaved(1 + Math.ceil(rounds / 2), [edge, plain], async (server) => {
      const before = await readsAtOrigin();
      const [{ reads, seconds }] = await Promise.all([
        read(server, paths),
        write(server, next, writes),
      ]);
      return { rate: reads / seconds, atEdge: 1 - ((await readsAtOrigin()) - before) / reads };
    });
    const [ours, theirs] = results.map((each) => each.slice(1));
    const rates = [ours, theirs].map((each) => each.map((it) => it.rate));
    const label = `${writes} writes a second`;
    figures[`${label}: reads answered at the edge`] =
      `${(100 * median(ours.map((it) => it.atEdge))).toFixed(1)}%`;
    figures[`${label}: reads a second over Node's alone`] =
      `${ratioOf(...rates).toFixed(2)} (${rates.map((it) => Math.round(median(it))).join(' / ')})`;
  }

  const times = (await timesToFresh(edge, behind)).sort((a, b) => a - b);
  const at = (share) => Math.round(times[Math.ceil(share * times.length) - 1]);
  figures['From a commit to a fresh page: median, 99th percentile, longest'] =
    `${at(0.5)}, ${at(0.99)}, ${at(1)} ms`;

  rmSync(folder, { recursive: true });
  await Promise.all([origin, plain, edge].map((server) => server.stop()));
  await postgres.stop();
  return figures;
}

const isRead = ({ method }) => method === 'GET';

async function read({ port }, paths) {
  const flags = ['-t1', '-c64', `-d${ROUND}s`, '--timeout=10s', '-s', SCRIPT];
  const args = [...flags, `http://127.0.0.1:${port}`, '--', paths];
  const { stdout } = await promisify(execFile)('wrk', args);
  const result = JSON.parse(stdout.trim().split('\n').at(-1));
  assert.equal(result.errors, 0, 'The blog gave errors.');
  return result;
}

/** Sends the traffic's writes at a steady rate, however slowly they are answered. */
function write(server, next, perSecond) {
  const sent = Array.from({ length: ROUND * perSecond }, (_item, index) => {
    let request = next();
    while (isRead(request)) request = next();
    return sleep((1000 * index) / perSecond).then(() => send(server, request));
  });
  return Promise.all(sent);
}

/** Another program updates a post that the edge has. The time ends when the edge shows the new title. */
async function timesToFresh(edge, { url }) {
  // The repeat of an earlier purge would flatter the figure.
  await sleep(3000);
  const [pool, random, times] = [new pg.Pool({ connectionString: url }), randomFrom(1), []];
  let number = 0;
  async function committer() {
    while (number < COMMITS) {
      const [id, title] = [1 + (number % POSTS), `Title ${++number}.`];
      const get = () => send(edge, { path: `/posts/${id}` });
      // The source polls at fixed moments, and a commit may come at any.
      await sleep(random.below(250));
      await until(async () => isEdgeHit(await get()));
      await pool.query('UPDATE posts SET title = $1 WHERE id = $2', [title, id]);
      const committedAt = performance.now();
      await until(async () => (await get()).body.includes(title));
      times.push(performance.now() - committedAt);
    }
  }
  await Promise.all(Array.from({ length: COMMITTERS }, committer));
  await pool.end();
  return times;
}
