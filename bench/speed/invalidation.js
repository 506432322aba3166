// Prints how much longer `invalidate` takes with 1,000,000 tagged entries than with 10.
import assert from 'node:assert';
import { keyOf, put, textAt } from '../../__tests__/support/entries.js';
import { RedisServer } from '../../__tests__/support/redis/server.js';
import { createCache, memoryStore } from '../../dist/index.js';
import { redisStore } from '../../dist/redis.js';
import { interleaved, ratioOf } from './rounds.js';

const rounds = Number(process.argv[2]);
const BATCH = 1000;

async function filled(store, count) {
  const model = await put(store, keyOf('first'), { tags: ['all'] });
  for (let start = 0; start < count; start += BATCH) {
    const names = Array.from({ length: Math.min(BATCH, count) }, (_item, at) => String(start + at));
    await Promise.all(names.map((name) => store.save(keyOf(name), { ...model }, 3_600_000)));
  }
  assert(await textAt(store, keyOf('0')));
  return { store, cache: createCache({ store }) };
}

async function compare(makeStore, calls) {
  const subjects = [
    await filled(await makeStore(), 1_000_000),
    await filled(await makeStore(), 10),
  ];
  const [many, few] = await interleaved(rounds + 2, subjects, async ({ cache }) => {
    const start = performance.now();
    for (let call = 0; call < calls; call++) await cache.invalidate('all');
    return performance.now() - start;
  });
  for (const { store, cache } of subjects) {
    assert(!(await textAt(store, keyOf('0'))));
    await cache.close();
  }
  // The first two rounds are the warm-up.
  return ratioOf(many.slice(2), few.slice(2));
}

const servers = [];
async function onRedis() {
  servers.push(await new RedisServer().start());
  return redisStore(servers.at(-1).url, { timeout: '30s', localBytes: 0 });
}

const memory = await compare(() => memoryStore({ maxBytes: 2 ** 32 }), 100_000);
console.log(JSON.stringify({ memory, Redis: await compare(onRedis, 2000) }));
await Promise.all(servers.map((server) => server.stop()));
