// One process of an application on Redis. Its data is in Redis too, so that all processes share it.
const express = require('express');
const { Redis } = require('ioredis');

const { REDIS_URL, PREFIX, CLOCK_OFFSET = 0, WAIT_TIMEOUT } = process.env;
const realNow = Date.now;
Date.now = () => realNow() + Number(CLOCK_OFFSET);

const { createCache } = require('tagstamp');
const { redisStore } = require('tagstamp/redis');

const data = new Redis(REDIS_URL, { keyPrefix: `data:${PREFIX}` });
const store = redisStore(REDIS_URL, { prefix: PREFIX, timeout: '30s' });
const cache = createCache({ store, ttl: '30s', tags: ['value'], waitTimeout: WAIT_TIMEOUT });
let arrivals = 0;

const server = express()
  .get('/arrivals', (_req, res) => res.json(arrivals))
  .use((_req, _res, next) => void [arrivals++, next()], cache.express())
  .get('/value', async (_req, res) => res.send(await data.get('value')))
  // Each run is counted, and ends when the test has pushed a `Cache-Control` to answer with.
  .get('/slow', async (_req, res) => {
    const run = await data.incr('runs');
    const waiting = data.duplicate();
    const [, directives] = await waiting.blpop(`answer:${run}`, 0);
    waiting.disconnect();
    res.set('Cache-Control', directives).send(String(run));
  })
  .put('/value/:value', async (req, res) => {
    await data.set('value', req.params.value);
    await cache.invalidate('value');
    res.sendStatus(204);
  })
  .listen(0, '127.0.0.1', () => console.log(`port ${server.address().port}.`));

// The pipe closes with the test's process, however that ends.
process.stdin.resume().on('end', () => process.exit());
