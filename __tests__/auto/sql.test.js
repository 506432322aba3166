const { AsyncResource } = require('node:async_hooks');
const { Get, Req } = require('@nestjs/common');
const express = require('express');
const fastify = require('fastify');
const Koa = require('koa');
const pg = require('pg');
const { createCache } = require('tagstamp');
const { Cached } = require('tagstamp/nest');
const { postgres } = require('tagstamp/postgres');
const { listen, outcome, serve } = require('../support/http');
const { closedAfterTest } = require('../support/matrix');
const { controller, PLATFORMS, serveNest } = require('../support/nest');
const {
  connectTo,
  newBlog,
  poolFor,
  rowsOf,
  siteOn,
  untilHit,
  usePostgres,
} = require('../support/postgres/site');
const { until } = require('../support/sync');
const { about, fetched, measuring, newService, YEAR } = require('./site');

const server = usePostgres();

const MORE = `
  ALTER TABLE posts ADD publish_at timestamptz;
  CREATE MATERIALIZED VIEW totals AS SELECT count(*) FROM posts;
  CREATE FUNCTION total() RETURNS bigint LANGUAGE sql STABLE AS 'SELECT count(*) FROM posts';
  CREATE TABLE visits (id int);
  CREATE TABLE notes (id int);
  ALTER TABLE notes ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;`;

async function blog(options) {
  const site = await siteOn(await newBlog(server, MORE), { ttl: 'auto', ...options });
  const { lifeOf } = measuring(site.cache);
  return { ...site, life: (...given) => lifeOf(site.page(...given)) };
}

const UNFOLLOWED = [
  [['SELECT id FROM posts WHERE publish_at <= now()'], /now/],
  [['SELECT id FROM posts WHERE publish_at <= $1', [new Date()]], /a date or a time/],
  [['SELECT id FROM posts WHERE publish_at <= $1', [new Date().toISOString()]], /a date or a time/],
  [["SELECT id FROM posts WHERE publish_at <= '2026-01-01 10:00:00'"], /a date or a time/],
  ...[
    ...[new Date().toUTCString(), new Date().toDateString(), '12/25/2026', '20261225'],
    { toPostgres: () => '2026-12-25' },
  ].map((date) => [['SELECT id FROM posts WHERE publish_at <= $1', [date]], /a date or a time/]),
  [['SELECT * FROM totals'], /materialized view/],
  [['SELECT total()'], /total\(\)/],
  [['SELECT 1'], /read nothing/],
];

test('what the source follows lasts for a year, and the rest is named', async () => {
  const { life } = await blog();
  expect(await life('SELECT title FROM posts WHERE id = $1', [1])).toEqual(about(YEAR));
  for (const [query, why] of UNFOLLOWED) expect(await life(...query)).toMatch(why);
});

test('the rest lasts for fallbackTtl, but for what is refused for safety', async () => {
  const { life } = await blog({ fallbackTtl: 100 });
  for (const [query] of UNFOLLOWED) expect(await life(...query)).toEqual(about(100));
  expect(await life('SELECT * FROM notes')).toMatch(/row security/);
  expect(await life("UPDATE posts SET title = 'new' RETURNING id")).toMatch(/^The handler/);
  expect(await life('SELECT current_user, id FROM posts')).toMatch(/current_user/);
});

test('tags apply beside fallbackTtl', async () => {
  const { page, pool } = await blog({ fallbackTtl: '1h' });
  const get = page('SELECT title, now() IS NULL AS never FROM posts WHERE id = 1');
  await untilHit(get);
  await pool.query("UPDATE posts SET title = 'new' WHERE id = 1");
  expect((await get()).body).toMatchObject([{ title: 'new' }]);
});

test('a row does not vouch for the stock beside it', async () => {
  const [{ life, pool }, { url }] = [await blog(), await newService()];
  const render = () => Promise.all([rowsOf(pool, 'SELECT * FROM users'), fetched(url({}))]);
  expect(await life(render)).toMatch(/has no lifetime/);
});

test('a page that gives up waiting for a query is not stored', async () => {
  const { database, errors, life, pool } = await blog();
  const locker = await connectTo(database.url);
  await locker.query('BEGIN; LOCK users');
  async function render() {
    const client = await pool.connect();
    client.query('SELECT * FROM users').finally(() => client.release());
    return 'unavailable';
  }
  expect(await life(render)).toBe('The handler ended while a query was running.');
  expect(errors.at(-1).message).toMatch(/cache\.ignore/);
  await locker.query('COMMIT');
});

test('another database counts as a connection', async () => {
  const [{ life }, other] = [await blog({ fallbackTtl: 100 }), await newBlog(server)];
  const pool = poolFor(other.url);
  expect(await life(() => rowsOf(pool, 'SELECT * FROM users'))).toEqual(about(100));
});

/** Each runs `authorize(req)` before the cache, and answers with `render(req)` behind it. */
const FRAMEWORKS = {
  Express(options, authorize, render) {
    const cache = closedAfterTest(createCache(options));
    const app = express().use((req, _res, next) => authorize(req).then(() => next()));
    return serve(app.use(cache.express(), async (req, res) => res.send(await render(req))));
  },
  Koa(options, authorize, render) {
    const cache = closedAfterTest(createCache(options));
    const app = new Koa().use((ctx, next) => authorize(ctx).then(() => next())).use(cache.koa());
    return serve(app.use(async (ctx) => (ctx.body = await render(ctx))).callback());
  },
  async Fastify(options, authorize, render) {
    const app = fastify().addHook('onRequest', async (request) => void (await authorize(request)));
    await app.register(closedAfterTest(createCache(options)).fastify());
    await app.get('/', render).ready();
    return listen(app.server);
  },
  ...Object.fromEntries(PLATFORMS.map(([name, Platform]) => [`Nest on ${name}`, inNest(Platform)])),
};

function inNest(Platform) {
  return async (options, authorize, render) => {
    const guard = { canActivate: (context) => authorize(context.getArgs()[0]).then(() => true) };
    const pages = controller([Cached()], { page: [Get(), [Req()], (req) => render(req)] });
    const prepare = (app) => app.useGlobalGuards(guard);
    return (await serveNest(Platform, options, { controllers: [pages], prepare })).client;
  };
}

describe('what is read before the cache', () => {
  const NAME = 'SELECT name FROM users WHERE id = 1';
  const TITLE = 'SELECT title FROM posts WHERE id = 1';

  test.each(Object.keys(FRAMEWORKS))('counts in %s, but for other traffic', async (name) => {
    const [{ url }, sessions] = [await newBlog(server), await newService()];
    const [db, pool] = [postgres(pg, { connection: url }), poolFor(url)];
    async function authorize(req) {
      await fetched(sessions.url({ 'cache-control': 'no-store' }));
      req.role = (await rowsOf(pool, NAME))[0].name;
    }
    const render = async (req) => `${req.role} ${(await rowsOf(pool, TITLE))[0].title}`;
    const client = await FRAMEWORKS[name]({ ttl: 'auto', sources: [db] }, authorize, render);
    await db.install();
    await until(async () => outcome(await client.raw('/')) === 'hit', 10_000);
    await pool.query("UPDATE users SET name = 'nobody' WHERE id = 1");
    expect((await client.raw('/')).text).toBe('nobody one');
  });

  /** A page that shows what `upstream(pool, next)` has passed to `next`. */
  async function behind(upstream) {
    const before = (req, _res, next) => upstream(site.pool, (it) => ((req.given = it), next()));
    const site = await blog({ upstream: [before] });
    const get = site.page(async (req) => [req.given, await rowsOf(site.pool, TITLE)]);
    return { ...site, get };
  }

  test('is not taken for fresh if it has changed before the lookup', async () => {
    let isFirst = true;
    const { cache, get } = await behind(async (pool, next) => {
      const [{ name }] = await rowsOf(pool, NAME);
      if (isFirst)
        await cache.ignore(() => pool.query("UPDATE users SET name = 'new' WHERE id = 1"));
      isFirst = false;
      next(name);
    });
    const found = [];
    while (found.length < 2) found.push((await get()).body[0]);
    expect(found).toEqual(['ann', 'new']);
  });

  test('keeps the page out if the async context was lost on the way', async () => {
    const elsewhere = AsyncResource.bind((work) => work());
    const { errors, get } = await behind((pool, next) =>
      elsewhere(() => rowsOf(pool, NAME).then(next)),
    );
    expect((await get()).outcome).toBe('untracked');
    expect(errors[0].message).toMatch(/AsyncResource\.bind/);
  });

  test.each([
    ['INSERT INTO visits VALUES (1) RETURNING id', 'stored'],
    ['UPDATE visits SET id = id + 1', 'stored'],
    ['UPDATE visits v SET id = 1 FROM users u WHERE u.id = v.id RETURNING u.name', 'untracked-sql'],
  ])('leaves out a write, unless it returns what it has read: %s', async (sql, expected) => {
    const { get } = await behind((pool, next) => pool.query(sql).then(() => next()));
    expect((await get()).outcome).toBe(expected);
  });

  test('includes the tags of a memo', async () => {
    let menu = 'old';
    const { cache, get } = await behind((_pool, next) => load().then(next));
    const load = cache.memo('menu', () => menu, { tags: ['menu'] });
    await untilHit(get);
    menu = 'new';
    await cache.invalidate('menu');
    expect((await get()).body[0]).toBe('new');
  });
});
