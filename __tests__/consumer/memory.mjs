// Run by scripts/check-package.js, in a project that has the package and Express, but no ioredis.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import express from 'express';
import * as imported from 'tagstamp';

const require = createRequire(import.meta.url);
const required = require('tagstamp');

assert.throws(() => require.resolve('ioredis'), { code: 'MODULE_NOT_FOUND' });
assert.deepEqual(Object.keys(required).sort(), [
  'ObjectFactory',
  'createCache',
  'memoryStore',
  'nextStamp',
]);
for (const [name, value] of Object.entries(required)) assert.equal(imported[name], value);

assert.throws(
  () => require('tagstamp/redis').redisStore('redis://127.0.0.1:1'),
  /npm install ioredis/,
);

for (const { createCache } of [imported, required]) {
  const cache = createCache({ ttl: '1m', tags: ['page'] });
  let runs = 0;
  const server = express()
    .use(cache.express(), (_req, res) => res.json(++runs))
    .listen(0, '127.0.0.1');
  await once(server, 'listening');
  const get = async () => (await fetch(`http://127.0.0.1:${server.address().port}`)).json();

  assert.deepEqual([await get(), await get()], [1, 1]);
  await cache.invalidate('page');
  assert.equal(await get(), 2);
  server.close();
}
