// Prints a memo's hits a second over Bentocache's, with three tags on each of 1,000 results.
import assert from 'node:assert';
import { BentoCache, bentostore } from 'bentocache';
import { memoryDriver } from 'bentocache/drivers/memory';
import { redisDriver } from 'bentocache/drivers/redis';
import { createCache } from '../../dist/index.js';
import { redisStore } from '../../dist/redis.js';
import { randomFrom } from '../support/random.js';
import { pageOf } from './page.js';
import { interleaved, median, rateOf, ratioOf } from './rounds.js';

const [rounds, redis] = [Number(process.argv[2]), new URL(process.argv[3])];
const [RESULTS, CALLERS] = [1000, 64];

const [page, random] = [pageOf(2048), randomFrom(1)];
const tags = (id) => [`product:${id}`, 'catalog', 'prices'];
let runs = 0;
const load = () => (runs++, page);

async function compare(store, layers) {
  const bento = new BentoCache({ default: 'main', stores: { main: layers } });
  const subjects = [
    createCache({ store, ttl: '1h' }).memo('product', load, { tags }),
    (id) => bento.getOrSet({ key: `product:${id}`, factory: load, ttl: '1h', tags: tags(id) }),
  ];
  for (const get of subjects) {
    for (let id = 0; id < RESULTS; id++) await get(id);
    assert.deepEqual(await get(0), page);
  }
  runs = 0;
  const rates = await interleaved(rounds + 2, subjects, (get) =>
    rateOf(() => get(random.below(RESULTS)), { callers: CALLERS }),
  );
  assert.equal(runs, 0);
  // The first two rounds are the warm-up.
  const kept = rates.map((each) => each.slice(2));
  return `${ratioOf(...kept).toFixed(2)} (${kept.map((it) => (median(it) / 1000).toFixed(1)).join(' / ')})`;
}

const connection = { host: redis.hostname, port: Number(redis.port) };
const memory = await compare(
  undefined,
  bentostore().useL1Layer(memoryDriver({ maxItems: 10 * RESULTS })),
);
const Redis = await compare(
  redisStore(redis.href, { timeout: '30s' }),
  bentostore().useL2Layer(redisDriver({ connection })),
);
console.log(JSON.stringify({ memory, Redis }));
process.exit();
