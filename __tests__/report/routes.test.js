const { Router } = require('@koa/router');
const express = require('express');
const fastify = require('fastify');
const mount = require('koa-mount');
const { createCache } = require('tagstamp');
const { redisStore } = require('tagstamp/redis');
const { listen, serve } = require('../support/http');
const { closedAfterTest, inMemory, KOAS, onEachStack, onRedis } = require('../support/matrix');
const { ownOptions } = require('../support/redis/hooks');
const { causesOf, routesOf, visitor } = require('../support/report');
const { record } = require('../support/sync');

const newCache = (options) => closedAfterTest(createCache({ ttl: '1h', ...options }));
const page = (_req, res) => res.send('page');

/** A miss, a hit and a bypass for each path. Returns the counts by route. */
async function visitAll({ cache, client }, ...paths) {
  const visit = visitor(cache, client);
  for (const path of paths)
    for (const headers of [{}, {}, { Cookie: 'id=1' }]) await visit(path, headers);
  return routesOf(cache);
}

onEachStack(({ express, site, start }) => {
  test('a route has its pattern, and the routes with most misses come first', async () => {
    const served = await site({ ttl: '1h' }, (app) =>
      app.get('/', page).get('/Posts/:postId', page),
    );
    expect(
      Object.entries(await visitAll(served, '/', '/posts/1', '/posts/2?token=secret')),
    ).toEqual([
      ['/Posts/:postId', [2, 2, 2]],
      ['/', [1, 1, 1]],
    ]);
  });

  test('a mount path is as declared, however it was requested', async () => {
    const served = await site({ ttl: '1h' }, (app) => {
      const posts = express.Router().get('/', page).get('/:id', page);
      app.use('/users/:userId/posts', posts).use('/posts', posts);
      app.use('/shops/:shop', express().get('/items', page));
    });
    const paths = [
      '/users/ann/posts/1',
      '/USERS/bob/posts/2',
      '/users/ann/posts',
      '/posts/1',
      '/shops/a/items',
    ];
    expect(await visitAll(served, ...paths)).toEqual({
      '/users/:userId/posts/:id': [2, 2, 2],
      '/users/:userId/posts': [1, 1, 1],
      '/posts/:id': [1, 1, 1],
      '/shops/:shop/items': [1, 1, 1],
    });
  });

  test('a mount path that cannot be told is left out', async () => {
    const served = await site({ ttl: '1h' }, (app) => {
      const router = express.Router().get('/posts', page);
      app.use('/users/:id', (req, res, next) => router(req, res, next));
      app.use(/^\/teams\/\w+/, express.Router().get('/members', page));
    });
    expect(await visitAll(served, '/users/ann/posts', '/teams/red/members')).toEqual({
      '…/posts': [1, 1, 1],
      '…/members': [1, 1, 1],
    });
  });

  test('a request that fails keeps its route', async () => {
    const served = await site({ ttl: '1h' }, (app) =>
      app.use(
        '/users/:id',
        express.Router().get('/posts', (_req, _res, next) => next(new Error('No'))),
      ),
    );
    expect(await visitAll(served, '/users/ann/posts')).toEqual({ '/users/:id/posts': [0, 2, 1] });
  });

  test('the cache may be on the route, or on both', async () => {
    const served = await start({ ttl: '1h' }, (app, cache) =>
      app
        .get('/a/:id', cache.express(), page)
        .use(cache.express())
        .get('/b/:id', cache.express(), page),
    );
    expect(await visitAll(served, '/a/1', '/b/1')).toEqual({
      '/a/:id': [1, 1, 1],
      '/b/:id': [1, 1, 1],
    });
  });

  test("without a route, or on a catch-all, a request has its strategy's pattern or name", async () => {
    const strategies = {
      product: { route: '/products/:id' },
      article: { route: '/site/articles/:id' },
      feed: { match: (req) => req.url.endsWith('.xml') },
    };
    const served = await site({ ttl: '1h', strategies }, (app) =>
      app.get(/^\/site\/.*/, page).use(page),
    );
    expect(await visitAll(served, '/products/1', '/site/articles/1', '/a.xml', '/b', '/c')).toEqual(
      {
        '/products/:id': [1, 1, 1],
        '/site/articles/:id': [1, 1, 1],
        '(strategy feed)': [1, 1, 1],
        '(no route)': [2, 2, 2],
      },
    );
  });

  test('neither the report nor the page has a URL, a value or a partition', async () => {
    const options = { ttl: '1h', partition: () => 'secret', tags: ['user:secret'] };
    const { cache, client } = await site(options, (app) =>
      app.use('/:user', express.Router().get('/posts/:id', page)),
    );
    const [visit, url] = [visitor(cache, client), '/secret/posts/secret?key=secret'];
    await visit('/secret');
    await visit(url);
    for (const tag of [
      'user:secret',
      'partition:secret',
      'path:/secret/posts/secret',
      'route:/secret/posts/:id',
    ]) {
      await cache.invalidate(tag);
      await visit(url);
    }
    expect(causesOf(cache).map(([, detail]) => detail)).toEqual([
      undefined,
      'user',
      'partition',
      'path',
      'route',
      'status',
    ]);
    expect(JSON.stringify(cache.report()) + cache.reportPage()).not.toContain('secret');
  });
});

describe.each(KOAS)('with %s', (_name, Koa) => {
  test('a route has its prefix and its mount path', async () => {
    const cache = newCache();
    const routes = (path, options) =>
      new Router(options).all(path, (ctx) => (ctx.body = 'page')).routes();
    const app = new Koa()
      .use(cache.koa())
      .use(mount('/v1', routes('/items/:id')))
      .use(mount('/outer', mount('/inner', routes('/things/:id'))))
      .use(routes('/v1/later/:id'))
      .use(routes('/posts/:id', { prefix: '/users/:user' }));
    const client = await serve(app.callback());
    await client.raw('/users/ann/posts/1', {}, { method: 'DELETE' });
    const paths = [
      '/users/ann/posts/1',
      '/v1/items/1',
      '/outer/inner/things/1',
      '/v1/later/1',
      '/nothing',
    ];
    expect(await visitAll({ cache, client }, ...paths)).toEqual({
      '/users/:user/posts/:id': [1, 1, 2],
      '/v1/items/:id': [1, 1, 1],
      '…/inner/things/:id': [1, 1, 1],
      '/v1/later/:id': [1, 1, 1],
      '(no route)': [0, 2, 1],
    });
  });
});

test('in Fastify, a route has its prefix', async () => {
  const [cache, app] = [newCache(), fastify()];
  await app.register(cache.fastify());
  await app.register(async (users) => users.get('/posts/:id', async () => 'page'), {
    prefix: '/users/:user',
  });
  await app.ready();
  const client = await listen(app.server);
  expect(await visitAll({ cache, client }, '/users/ann/posts/1')).toEqual({
    '/users/:user/posts/:id': [1, 1, 1],
  });
});

inMemory(() => {
  test('wrap() knows the routes of an Express app', async () => {
    const cache = newCache();
    const client = await serve(cache.wrap(express().get('/posts/:id', page)));
    expect(await visitAll({ cache, client }, '/posts/1')).toEqual({ '/posts/:id': [1, 1, 1] });
  });

  test('beyond 500 routes, the rest count together', async () => {
    const cache = newCache();
    const app = express().use(cache.express());
    const paths = Array.from({ length: 510 }, (_, n) => `/${n}`);
    for (const path of paths) app.get(path, page);
    const client = await serve(app);
    for (const path of [...paths, '/0', '/509']) await client.raw(path);
    const routes = routesOf(cache);
    expect(Object.keys(routes)).toHaveLength(501);
    expect(routes).toMatchObject({ '/0': [1, 1, 0], '(other routes)': [1, 10, 0] });
  });
});

onRedis(({ makeStore, redis }) => {
  test("an older release's entry, which names no route, is served and counted", async () => {
    const store = makeStore({ localBytes: 0 });
    const save = store.save.bind(store);
    store.save = (key, { route, ...entry }, ttl) => save(key, entry, ttl);
    const cache = newCache({ store });
    const client = await serve(express().use(cache.express()).get('/posts/:id', page));
    expect(await visitAll({ cache, client }, '/posts/1')).toEqual({
      '/posts/:id': [0, 1, 1],
      '(no route)': [1, 0, 0],
    });
  });

  test.each([{}, { localBytes: 0 }])(
    "a process knows the route and the tag of another's entry: %j",
    async (options) => {
      const shared = { ...ownOptions(), ...options };
      const caches = [1, 2].map(() =>
        newCache({ store: redisStore(redis.url, shared), tags: ['post:1'] }),
      );
      const [first, second] = await Promise.all(
        caches.map(async (cache) => {
          const visit = visitor(
            cache,
            await serve(express().use(cache.express()).get('/posts/:id', page)),
          );
          return () => visit('/posts/1', { Host: 'blog.test' });
        }),
      );
      const misses = record(caches[1], 'miss');
      await first();
      await second();
      await caches[0].invalidate('post:1');
      await second();
      expect(misses).toMatchObject([{ invalidatedBy: 'post:1' }]);
      expect(routesOf(caches[1])).toEqual({ '/posts/:id': [1, 1, 0] });
      expect(causesOf(caches[1])).toEqual([['invalidated', 'post', 1, 1]]);
    },
  );
});
