// One process of a blog on Redis and PostgreSQL, with the build of tagstamp that PACKAGE names.
const { createRequire } = require('node:module');
const path = require('node:path');
const express = require('express');
const pg = require('pg');

const { PACKAGE, REDIS_URL, PREFIX, DATABASE_URL, NAME } = process.env;
const load = createRequire(path.join(PACKAGE, 'package.json'));

const db = load('tagstamp/postgres').postgres(pg, { connection: DATABASE_URL });
const cache = load('tagstamp').createCache({
  store: load('tagstamp/redis').redisStore(REDIS_URL, { prefix: PREFIX, timeout: '30s' }),
  sources: [db],
  ttl: '1y',
  fragments: { visitor: { render: (req) => req.get('X-Name') } },
  strategies: { shell: { route: '/shells/:id', shell: true } },
});
const pool = new pg.Pool({ connectionString: DATABASE_URL });

let stored = 0;
cache.on('store', () => stored++).on('error', () => {});

async function titleOf({ params }) {
  const { rows } = await pool.query('SELECT title FROM posts WHERE id = $1', [params.id]);
  return `${NAME} ${rows[0].title}`;
}

const after = (work) => (req, res) => work(req).then(() => res.end());

const app = express()
  .get('/state', (_req, res) => res.json({ stored, isFollowing: db.version !== undefined }))
  .get('/install', after(db.install))
  .get('/close', after(cache.close))
  .get(
    '/run',
    after((req) => pool.query(req.query.sql)),
  )
  .use(cache.express())
  .get('/posts/:id', async (req, res) => res.send(await titleOf(req)))
  .get('/query', async (req, res) => res.json((await pool.query(req.query.sql)).rows))
  .get('/shells/:id', async (req, res) =>
    res.send(`${await titleOf(req)} ${cache.fragment(res, 'visitor')}`),
  );

const server = app.listen(0, '127.0.0.1', () => console.log(`port ${server.address().port}.`));
process.stdin.resume().on('end', () => process.exit());
