// A crawler asks for ten times more pages than fit, and then comes the mixed run. In both, what the
// process holds has to level off. Last come requests that never reach the cache.
import { RedisServer } from '../../__tests__/support/redis/server.js';
import { request, requireRedis, startServer, stopWithin } from '../support/running.js';
import { CONNECTIONS, mixedRun, REQUESTS } from './mixed.js';
import { unseenRun } from './unseen.js';

const MIB = 2 ** 20;
const [BYTES, HEAP_CAP_MIB, ROUNDS, CLIENTS] = [16 * MIB, 80, 10, 16];

/** The most that the last round may hold, as a multiple of what the fifth did. */
const LEVEL = 1.15;

/** Every tenth page has ten times the body, 8 KB of headers, or 8 KB in what it varies on. */
function pageOf(number) {
  const [body, header, variant] = [0, 1, 2].map((kind) => number % 10 === kind);
  const headers = {
    'X-Body': body ? 20_480 : 2048,
    'X-Header': header ? 8192 : 0,
    'X-Variant': String(number).padEnd(variant ? 8192 : 0, 'v'),
  };
  return { headers, bytes: headers['X-Body'] + headers['X-Header'] };
}

async function crawl(settings) {
  const command = [process.execPath, '--expose-gc', `--max-old-space-size=${HEAP_CAP_MIB}`];
  const app = await startServer(
    new URL('app.js', import.meta.url),
    { bytes: BYTES, ...settings },
    { command },
  );
  const held = async () => Number((await request(app, '/held')).body) / MIB;
  const levels = [await held()];
  let [pages, bytes] = [0, 0];

  async function client(until) {
    while (bytes < until) {
      const page = pageOf(++pages);
      bytes += page.bytes;
      // Writes fill the tag log.
      const method = pages % 20 === 5 ? 'PUT' : 'GET';
      const { status } = await request(app, `/pages/${pages}`, { method, headers: page.headers });
      if (status !== 200) throw new Error(`A page gave ${status}.`);
    }
  }
  for (let round = 1; round <= ROUNDS; round++) {
    await Promise.all(Array.from({ length: CLIENTS }, () => client(round * BYTES)));
    levels.push(await held());
  }
  await app.stop();

  const rounded = (value, digits = 1) => Number(value.toFixed(digits));
  return {
    pages,
    'MiB at the start': rounded(levels[0]),
    'after 5 times the budget': rounded(levels[5]),
    'after 10 times': rounded(levels[10]),
    ratio: rounded(levels[10] / levels[5], 2),
  };
}

stopWithin(1200);
requireRedis();
const redis = await new RedisServer().start(
  '--maxmemory',
  BYTES,
  '--maxmemory-policy',
  'volatile-lru',
);
const results = { memory: await crawl({}), Redis: await crawl({ url: redis.url }) };
await redis.admin.flushall();
const mixed = { memory: await mixedRun({}), Redis: await mixedRun({ url: redis.url }) };
await redis.stop();
const unseen = { Fastify: await unseenRun('Fastify'), Nest: await unseenRun('Nest') };

console.log(
  `Heap and buffers, with a budget of ${BYTES / MIB} MiB and a heap cap of ${HEAP_CAP_MIB} MiB:`,
);
console.table(results);
console.log(`Halfway and at the end of ${REQUESTS} mixed requests on ${CONNECTIONS} connections:`);
console.table({ memory: mixed.memory.figures, Redis: mixed.Redis.figures });
console.log('Requests that are still held, where four in five never reach the cache:');
console.table({ Fastify: unseen.Fastify.figures, Nest: unseen.Nest.figures });

const isLevel =
  Object.values(results).every(({ ratio }) => ratio <= LEVEL) &&
  [mixed, unseen].flatMap(Object.values).every((run) => run.isLevel);
process.exit(isLevel ? 0 : 1);
