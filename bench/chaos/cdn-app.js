// One application process behind Varnish. Each page says whom it was made for.
import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import express from 'express';
import pg from 'pg';
import { varnish } from '../../dist/cdn.js';
import { createCache } from '../../dist/index.js';
import { postgres } from '../../dist/postgres.js';
import { redisStore } from '../../dist/redis.js';
import { announce } from '../support/running.js';

const { redis, database, urls, port } = JSON.parse(process.argv[2]);

const db = postgres(pg, { connection: database });
const pool = new pg.Pool({ connectionString: database, max: 4 }).on('error', () => {});
pool.on('connect', (client) => client.on('error', () => {}));
const cache = createCache({
  ...{ store: redisStore(redis), sources: [db], ttl: 'auto' },
  ...{ cdn: varnish({ urls }), cdnTtl: '1d', partition: (req) => req.user },
}).on('error', () => {});

const app = express();

app.get('/stall/:milliseconds', ({ params }, res) => {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, Number(params.milliseconds));
  res.end();
});

app.use((req, _res, next) => {
  // The last is a name that the VCL does not take for a credential.
  const { cookie, authorization, 'x-access-token': token, 'x-member': member } = req.headers;
  req.user = cookie ?? authorization ?? token ?? member;
  next();
}, cache.express());

let renderings = 0;

app.get('/items/:id', async (req, res) => {
  const { rows } = await pool.query('SELECT version FROM items WHERE id = $1', [req.params.id]);
  // Some renderings outlast a purge and its repeat.
  await sleep(++renderings % 100 === 0 ? 3000 : renderings % 23);
  res.json({ ...rows[0], user: req.user, language: req.headers['accept-language'] });
});

app.put('/items/:id', async (req, res) => {
  const sql = 'UPDATE items SET version = version + 1 WHERE id = $1 RETURNING version';
  res.json((await pool.query(sql, [req.params.id])).rows[0]);
});

app.use((error, _req, res, next) =>
  res.headersSent ? next(error) : res.status(503).send(error.message),
);

await db.install();
announce(http.createServer(app), port);
