// One process of an application on Redis. Its data is in Redis too, so that all processes share it.
const express = require('express');
const { Redis } = require('ioredis');

const { REDIS_URL, PREFIX, CLOCK_OFFSET } = process.env;
const realNow = Date.now;
Date.now = () => realNow() + Number(CLOCK_OFFSET);

const { createCache } = require('tagstamp');
const { redisStore } = require('tagstamp/redis');

const data = new Redis(REDIS_URL, { keyPrefix: `data:${PREFIX}` });
const store = redisStore(REDIS_URL, { prefix: PREFIX, timeout: '30s' });
const cache = createCache({ store, ttl: '30s', tags: ['value'] });

const server = express()
  .use(cache.express())
  .get('/value', async (_req, res) => res.send(await data.get('value')))
  .put('/value/:value', async (req, res) => {
    await data.set('value', req.params.value);
    await cache.invalidate('value');
    res.sendStatus(204);
  })
  .listen(0, '127.0.0.1', () => console.log(`port ${server.address().port}.`));

// The pipe closes with the test's process, however that ends.
process.stdin.resume().on('end', () => process.exit());
