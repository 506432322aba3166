// Each test runs a real library in which one private member has been renamed or dropped.
const { execFileSync } = require('node:child_process');
const Router = require('@koa/router').default;
const express = require('express');
const { Redis } = require('ioredis');
const Koa = require('koa');
const { createCache } = require('tagstamp');
const { redisStore } = require('tagstamp/redis');
const { requireChanged } = require('../support/changed-package');
const { outcome, outcomes, serve } = require('../support/http');
const { afterTest } = require('../support/jest/cleanup');
const { closedAfterTest, counter } = require('../support/matrix');
const { describeRedis, ownOptions, useRedis } = require('../support/redis/hooks');
const { record } = require('../support/sync');

function newCache(options) {
  const cache = closedAfterTest(createCache({ ttl: 60, ...options }));
  return { cache, errors: record(cache, 'error'), invalidated: record(cache, 'invalidate') };
}

/** The handler answers each request, one error names the member, and a write still invalidates. */
async function expectSteppedAside(client, { errors, invalidated }, member) {
  for (const run of ['1', '2']) {
    const res = await client.raw('/page');
    expect([res.status, res.text, outcome(res)]).toEqual([200, run, 'unsupported']);
  }
  expect((await client.raw('/page', {}, { method: 'PUT' })).status).toBe(200);
  expect(invalidated).toMatchObject([{ tags: ['path:/page'] }]);
  expect(errors).toMatchObject([
    { code: 'TAGSTAMP_UNSUPPORTED', message: expect.stringContaining(member) },
  ]);
}

function koaCounter() {
  let runs = 0;
  return (ctx) => (ctx.body = String(++runs));
}

const [ROUTER, LAYER, ROUTE] = ['index', 'layer', 'route'].map((it) => `lib/router/${it}.js`);

describe.each([
  ['router.stack', [ROUTER], /\bstack\b/g, 'layers'],
  [
    'req.next',
    [ROUTER, 'lib/middleware/init.js'],
    /\breq\.next\b|(?<='baseUrl', )'next', /g,
    (it) => (it[0] === 'r' ? 'req.go' : ''),
  ],
  ['layer.match', [ROUTER, LAYER], /(?<=layer|prototype)\.match\b/g, '.test'],
  ['route.stack', [ROUTE], /this\.stack\b/g, 'this.layers'],
  ['layer.name', [LAYER], /this\.name = .*/g, ''],
])('Express without %s', (member, ...change) => {
  const newApp = () => requireChanged('express4', ...change)();

  test('steps aside', async () => {
    const site = newCache();
    const app = newApp().use(site.cache.express());
    app.get('/page', counter()).put('/page', counter());
    await expectSteppedAside(await serve(app), site, member);
  });

  test('steps aside under wrap', async () => {
    const site = newCache();
    const app = newApp().get('/page', counter()).put('/page', counter());
    await expectSteppedAside(await serve(site.cache.wrap(app)), site, member);
  });
});

test.each([
  ['an object', {}],
  ['a function', () => {}],
  ['an Express app that has not had the request', express()],
])('`req.app` as %s is not taken for a broken Express', async (_kind, app) => {
  const { cache, errors } = newCache();
  const cached = cache.express();
  const client = await serve((req, res) =>
    cached(Object.assign(req, { app }), res, () => res.end()),
  );
  expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
  expect(errors).toEqual([]);
});

test.each(['the app', 'Koa'])(
  "a wrapper on %s's use() is not taken for a broken Koa",
  async (on) => {
    const { cache } = newCache();
    const app = new Koa().use(koaCounter());
    const { use } = Koa.prototype;
    jest.spyOn(on === 'Koa' ? Koa.prototype : app, 'use').mockImplementation(function (middleware) {
      return use.call(on === 'Koa' ? this : app, (ctx, next) => middleware(ctx, next));
    });
    app.middleware.unshift(cache.koa());
    expect(await outcomes(await serve(app.callback()), '/')).toEqual(['stored', 'hit']);
    expect(app.middleware).toHaveLength(2);
  },
);

describe.each(['koa', 'koa2'])('%s', (koa) => {
  test.each([
    ['_explicitStatus', ['lib/response.js'], '_explicitStatus', '_hasStatus'],
    ['_accept', ['lib/request.js'], '_accept', '_negotiator'],
    ['_name', ['lib/application.js'], 'fn._name || ', ''],
    ['app.middleware', ['lib/application.js'], 'this.middleware', 'this.chain'],
  ])('steps aside without %s', async (member, ...change) => {
    const site = newCache();
    const app = new (requireChanged(koa, ...change))().use(site.cache.koa()).use(koaCounter());
    await expectSteppedAside(await serve(app.callback()), site, member);
  });

  test.each([
    ['_body', ['lib/response.js'], /\b_body\b/g, '_value'],
    ['handleRequest', ['lib/application.js'], 'handleRequest', 'dispatch'],
  ])('still has hits without %s, which only saves time', async (_member, ...change) => {
    const { cache, errors } = newCache();
    const app = new (requireChanged(koa, ...change))();
    app.use((ctx, next) => next().then(() => (ctx.body = { wrapped: ctx.body })));
    app.use(cache.koa()).use((ctx) => (ctx.body = { id: 1 }));
    const client = await serve(app.callback());
    for (const expected of ['stored', 'hit', 'hit']) {
      const res = await client.raw('/');
      expect([outcome(res), res.text]).toEqual([expected, '{"wrapped":{"id":1}}']);
    }
    expect(errors).toEqual([]);
  });
});

describe.each([
  ['ctx._matchedRoute', /\._matchedRoute\b/g, '.pattern'],
  ['ctx.captures', /(?<=routerContext)\.captures\b/g, '.groups'],
  ['ctx.matched', /\.matched\b/g, '.layers'],
  ['router.stack', /\bstack\b/g, 'chain'],
])('@koa/router without %s', (member, ...change) => {
  test.each(['before the router', 'on the route'])('steps aside %s', async (mount) => {
    const site = newCache();
    const router = new (requireChanged('@koa/router', ['dist/index.js'], ...change).default)();
    const [cached, app] = [site.cache.koa(), new Koa()];
    if (mount === 'on the route') router.all('/page', cached, koaCounter());
    else app.use(cached) && router.all('/page', koaCounter());
    const client = await serve(app.use(router.routes()).callback());
    await expectSteppedAside(client, site, member.replace('router.stack', 'ctx.matched'));
  });
});

test('a router in which no route matches is not taken for a broken one', async () => {
  const { cache, errors } = newCache();
  const app = new Koa().use(new Router().get('/other', koaCounter()).routes());
  const client = await serve(app.use(cache.koa()).use(koaCounter()).callback());
  expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
  expect(errors).toEqual([]);
});

test("a Fastify that reads a route's hooks early caches nothing, and that is reported", async () => {
  const { cache, errors, invalidated } = newCache();
  const copy = (it) =>
    it === 'this.after(' ? 'const early = { ...opts }; this.after(' : 'early[hook] ||';
  const app = requireChanged(
    'fastify',
    ['lib/route.js'],
    /this\.after\(|opts\[hook\] \|\|/g,
    copy,
  )();
  await app.register(cache.fastify());
  let runs = 0;
  app.route({ method: ['GET', 'PUT'], url: '/page', handler: async () => String(++runs) });
  const client = await serve((await app.ready()).routing);
  for (const run of ['1', '2']) expect((await client.raw('/page')).text).toBe(run);
  await client.raw('/page', {}, { method: 'PUT' });
  expect(invalidated).toMatchObject([{ tags: ['path:/page'] }]);
  expect(errors).toMatchObject([{ code: 'TAGSTAMP_UNSUPPORTED' }]);
});

test('a route that Fastify has refused is not taken for a broken Fastify', async () => {
  const { cache, errors } = newCache();
  const app = await require('fastify')().register(cache.fastify());
  const declare = () => app.post('/', async () => '');
  declare();
  expect(declare).toThrow('already declared');
  await app.ready();
  expect(errors).toEqual([]);
});

test('Node without req.client steps aside', () => {
  const program = `
    const http = require('node:http');
    Object.defineProperty(http.IncomingMessage.prototype, 'client', { set() {} });
    const cache = require('tagstamp').createCache({ ttl: 60 });
    cache.on('error', ({ message }) => console.log(message));
    const server = http.createServer(cache.wrap((req, res) => res.end()));
    server.listen(0, '127.0.0.1', () =>
      http.get({ host: '127.0.0.1', port: server.address().port, agent: false }, (res) => {
        console.log(res.resume().headers['cache-status']);
        server.close();
      }),
    );`;
  const output = execFileSync(process.execPath, ['-e', program], { cwd: __dirname });
  expect(String(output)).toMatch(/req\.client in Node.*\ntagstamp; fwd=bypass; detail=unsupported/);
});

test('if Node does not write by res._send, a fragment outside the cache shows its fallback', () => {
  const program = `
    const http = require('node:http');
    const { end, _send } = http.OutgoingMessage.prototype;
    http.ServerResponse.prototype.end = function (...args) {
      return end.apply(Object.assign(this, { _send }), args);
    };
    const fragments = { name: { render: () => 'Ann', fallback: 'guest' } };
    const cache = require('tagstamp').createCache({ fragments });
    cache.on('error', ({ message }) => console.log(message));
    const server = http.createServer((req, res) => res.end(cache.fragment(res, 'name')));
    server.listen(0, '127.0.0.1', () =>
      http.get({ host: '127.0.0.1', port: server.address().port, agent: false }, (res) => {
        res.pipe(process.stdout);
        server.close();
      }),
    );`;
  const output = execFileSync(process.execPath, ['-e', program], { cwd: __dirname });
  expect(String(output)).toMatch(/res\._send in Node.*\nguest$/);
});

describe('a minified Express, whose Layer V8 does not always report as a constructor', () => {
  /** Makes two mounts, of which `optimised` shows no sign of `Layer`. Gives a request's status. */
  function cacheStatusWith(optimised) {
    const program = `
      const Module = require('node:module');
      const { _compile } = Module.prototype;
      Module.prototype._compile = function (source, file) {
        const read = 'this.name = (global.isOptimised ? n.call({}, fn) : new n(fn)).text';
        const changed = source.replace('this.name = fn.name', read);
        const n = ';function n(fn) { this.text = fn.name; return this; }';
        return _compile.call(this, changed === source ? source : changed + n, file);
      };
      const cached = require('tagstamp').createCache({ ttl: 60 }).on('error', () => {}).express();
      const app = require('express')();
      for (const mount of ['first', 'second']) {
        global.isOptimised = mount === '${optimised}';
        app.use('/', cached);
      }
      global.isOptimised = false;
      const server = app.use((req, res) => res.end()).listen(0, '127.0.0.1', async () => {
        const { headers } = await fetch('http://127.0.0.1:' + server.address().port);
        const counted = app.router.stack.filter(({ name }) => name.startsWith('tagstamp#'));
        console.log(counted.length, headers.get('cache-status'));
        process.exit();
      });`;
    return String(execFileSync(process.execPath, ['-e', program], { cwd: __dirname })).trim();
  }

  test('has its mounts counted once it has been recognised', () => {
    expect(cacheStatusWith('second')).toMatch(/^2 tagstamp; fwd=(?!bypass; detail=unsupported)/);
  });

  test('steps aside if a mount was made before that', () => {
    expect(cacheStatusWith('first')).toBe('1 tagstamp; fwd=bypass; detail=unsupported');
  });
});

describeRedis('ioredis', () => {
  const redis = useRedis();

  test.each([
    ['a `db` of null', () => new Redis({ port: redis.port, host: '127.0.0.1', db: null })],
    [
      'a wrapper on `call`',
      () => {
        const client = new Redis(redis.url);
        return Object.assign(client, { call: client.call.bind(client) });
      },
    ],
  ])('%s is not taken for a broken version', async (_what, connect) => {
    const ioredis = connect();
    afterTest(() => ioredis.disconnect());
    const { cache } = newCache({ store: redisStore(ioredis, ownOptions()) });
    const client = await serve(cache.wrap((_req, res) => res.end()));
    expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
    await expect(cache.invalidate('a')).resolves.toBeUndefined();
  });

  test.each([
    [
      'this.sendCommand',
      ['built/utils/Commander.js'],
      'this.options.keyPrefix',
      '(this.status.length, this.options.keyPrefix)',
    ],
    [
      'condition.select',
      ['built/Redis.js', 'built/redis/event_handler.js'],
      /(?<=condition\.|condition = \{\s+)select\b/g,
      'db',
    ],
  ])('without %s, the store fails and the handler answers', async (member, ...change) => {
    const ioredis = new (requireChanged('ioredis5', ...change).Redis)(redis.url);
    afterTest(() => ioredis.disconnect());
    const { cache, errors } = newCache({ store: redisStore(ioredis, ownOptions()) });
    const client = await serve(cache.wrap((_req, res) => res.end()));
    expect(await outcomes(client, '/')).toEqual(['store-error', 'store-error']);
    expect(errors[0].message).toContain(member);
  });
});
