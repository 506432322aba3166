// An application process that takes its tags from a source. It has no tag, and never calls `invalidate`.
import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import express from 'express';
import { createCache } from '../../dist/index.js';
import { redisStore } from '../../dist/redis.js';
import { announce } from '../support/running.js';

export const die = () => process.kill(process.pid, 'SIGKILL');

/**
 * `read(id)` gives an item's version, and `write(id, query)` makes a new one. `invalidating(tags)` is called
 * just before the store is. Returns a function that starts to listen.
 */
export function appOn(source, { redis, seed, read, write, invalidating }) {
  const store = redisStore(redis);
  const windows = { staleWhileRevalidate: '1h', staleIfError: '1h' };
  const cache = createCache({ store, sources: [source], ttl: '1y', ...windows });
  cache.on('error', () => {});

  let [renderings, rejections] = [seed, 0];

  const invalidate = store.invalidate.bind(store);
  store.invalidate = async (tags) => {
    invalidating?.(tags);
    await invalidate(tags).catch((error) => {
      rejections += 1;
      throw error;
    });
  };

  const app = express();

  app.get('/stall/:milliseconds', ({ params }, res) => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, Number(params.milliseconds));
    res.end();
  });

  app.use(cache.express());

  app.get('/pages/:first/:second', async ({ params }, res) => {
    const versions = [await read(params.first), await read(params.second)];
    // Time for a write to overtake the rendering.
    if (++renderings % 4 === 0) await sleep(renderings % 23);
    res.json(versions);
  });

  app.put('/items/:id', async ({ params, query }, res) => {
    const before = rejections;
    const version = await write(params.id, query);
    res.json({ version, isAcknowledged: rejections === before });
  });

  app.use((error, _req, res, next) =>
    res.headersSent ? next(error) : res.status(503).send(error.message),
  );

  return () => announce(http.createServer(app));
}
