// One application process whose data is in PostgreSQL. It has no tag, and never calls `invalidate`.
import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import express from 'express';
import pg from 'pg';
import { createCache } from '../../dist/index.js';
import { postgres } from '../../dist/postgres.js';
import { redisStore } from '../../dist/redis.js';
import { announce } from '../support/running.js';

const { redis, database, seed } = JSON.parse(process.argv[2]);

const store = redisStore(redis);
const db = postgres(pg, { connection: database });
const pool = new pg.Pool({ connectionString: database, max: 4 }).on('error', () => {});
pool.on('connect', (client) => client.on('error', () => {}));
const windows = { staleWhileRevalidate: '1h', staleIfError: '1h' };
const cache = createCache({ store, sources: [db], ttl: '1y', ...windows }).on('error', () => {});
await db.install();

let [renderings, rejections] = [seed, 0];
/** The process kills itself just before it would invalidate this tag. */
let fatalTag;

const invalidate = store.invalidate.bind(store);
store.invalidate = async (tags) => {
  if (tags.includes(fatalTag)) process.kill(process.pid, 'SIGKILL');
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
  const versionOf = (id) => pool.query('SELECT version FROM items WHERE id = $1', [id]);
  const results = [await versionOf(params.first), await versionOf(params.second)];
  // Time for a write to overtake the rendering.
  if (++renderings % 4 === 0) await sleep(renderings % 23);
  res.json(results.map(({ rows }) => rows[0].version));
});

app.put('/items/:id', async ({ params, query }, res) => {
  if ('die' in query) fatalTag = `pg:public.items:id=${params.id}`;
  const before = rejections;
  const sql = 'UPDATE items SET version = version + 1 WHERE id = $1 RETURNING version';
  const { rows } = await pool.query(sql, [params.id]);
  res.json({ ...rows[0], isAcknowledged: rejections === before });
});

app.use((error, _req, res, next) =>
  res.headersSent ? next(error) : res.status(503).send(error.message),
);

announce(http.createServer(app));
