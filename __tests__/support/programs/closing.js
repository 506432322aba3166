// Prints which shared functions are patched, as two caches are used and closed, and then a third.
const http = require('node:http');
const { once } = require('node:events');
const { MessagePort } = require('node:worker_threads');
const pg = require('pg');
const { createCache } = require('tagstamp');
const { postgres } = require('tagstamp/postgres');

const functions = () => [
  ...[structuredClone, MessagePort.prototype.postMessage],
  ...[Headers.prototype.get, Headers.prototype.has],
  ...[pg.Client.prototype.query, pg.Client.prototype.connect, pg.Pool.prototype.connect],
];
const originals = functions();
const patched = () => functions().filter((it, index) => it !== originals[index]).length;

async function usedCache() {
  const server = http.createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const place = { host: '127.0.0.1', port: server.address().port };
  // The source's database is this server, which is none.
  const sources = [postgres(pg, { connection: place })];
  const cache = createCache({ ttl: 60, sources }).on('error', () => {});
  server.on(
    'request',
    cache.wrap((req, res) => res.end(JSON.stringify({ ...req.headers }))),
  );
  const [res] = await once(http.get({ ...place, agent: false }), 'response');
  await once(res.resume(), 'end');
  server.close();
  return cache;
}

async function main() {
  const [first, second] = [await usedCache(), await usedCache()];
  const counts = [patched()];
  for (const cache of [first, first, second]) counts.push(await cache.close().then(patched));

  const third = await usedCache();
  counts.push(patched());
  const ours = globalThis.structuredClone;
  const theirs = (globalThis.structuredClone = (...args) => ours(...args));
  counts.push(await third.close().then(patched));
  console.log(JSON.stringify([...counts, structuredClone === theirs]));
}
void main();
