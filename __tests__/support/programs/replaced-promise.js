// An application whose global Promise is another library's.
const { AsyncLocalStorage } = require('node:async_hooks');
const http = require('node:http');
const { setTimeout: sleep } = require('node:timers/promises');

const { LIBRARY, WHEN, REDIS_URL, PREFIX } = process.env;
const replace = () =>
  LIBRARY === 'zone.js' ? require('zone.js/node') : (global.Promise = require('bluebird'));
if (WHEN === 'before') replace();

const express = require('express');
const Koa = require('koa');
const { createCache } = require('tagstamp');
const { redisStore } = require('tagstamp/redis');

if (WHEN === 'after') replace();

const store = REDIS_URL ? redisStore(REDIS_URL, { prefix: PREFIX, timeout: '30s' }) : undefined;
const cache = createCache({ store, ttl: 60, partition: async () => 'all' });
cache.on('hit', async () => JSON.parse('')).on('error', () => {});

const storage = new AsyncLocalStorage();
let runs = 0;

/** Names the request in whose async context it runs. */
async function render() {
  const page = `${storage.getStore()} ${++runs}`;
  await sleep(20);
  return page;
}

const listeners = {
  express: express().use(cache.express(), async (_req, res) => res.send(await render())),
  koa: new Koa()
    .use(cache.koa())
    .use(async (ctx) => (ctx.body = await render()))
    .callback(),
  wrap: cache.wrap(async (_req, res) => res.end(await render())),
};
const server = http.createServer((req, res) =>
  storage.run(req.url, listeners[req.url.split('/')[1]], req, res),
);
server.listen(0, '127.0.0.1', () => console.log(`port ${server.address().port}.`));
process.stdin.resume().on('end', () => process.exit());
