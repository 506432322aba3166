// Visitors' hit ratio beside a crawler, with and without admission. It does not depend on the machine.
import { once } from 'node:events';
import http from 'node:http';
import { createCache, memoryStore } from '../../dist/index.js';
import { randomFrom } from '../support/random.js';
import { request } from '../support/running.js';

const [PAGES, ROOM, VISITS] = [10_000, 2000, 60_000];
const BODY = Buffer.alloc(2048);

async function serve(store) {
  const cache = createCache({ store, ttl: '1h' });
  const server = http.createServer(cache.wrap((_req, res) => res.end(BODY)));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  async function isHit(path) {
    return (await request(server.address(), path)).headers['cache-status'].includes('; hit');
  }
  return { isHit, stop: () => server.close().closeAllConnections() };
}

async function bytesOfAnEntry() {
  const store = memoryStore();
  const { isHit, stop } = await serve(store);
  await isHit('/pages/1000').finally(stop);
  return store.bytes;
}

/** The first half of the visits is the warm-up. */
async function hitRatio(options) {
  const { isHit, stop } = await serve(memoryStore(options));
  const random = randomFrom(1);
  let sum = 0;
  const sums = Array.from({ length: PAGES }, (_item, rank) => (sum += 1 / (rank + 1)));
  let hits = 0;
  for (let visit = 0; visit < VISITS; visit++) {
    const drawn = sum * random.fraction();
    const page = sums.findIndex((it) => it >= drawn);
    const [wasHit] = await Promise.all([isHit(`/pages/${page}`), isHit(`/once/${visit}`)]);
    hits += wasHit && visit >= VISITS / 2;
  }
  stop();
  return (hits / (VISITS / 2)).toFixed(2);
}

export async function crawler() {
  const maxBytes = ROOM * (await bytesOfAnEntry());
  const ratios = [await hitRatio({ maxBytes }), await hitRatio({ maxBytes, admission: false })];
  return {
    "Visitors' hit ratio beside a crawler (without admission)": `${ratios[0]} (${ratios[1]})`,
  };
}
