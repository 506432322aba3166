// `methods` on one route, often behind a cache middleware that takes every POST for a write.
const Router = require('@koa/router').default;
const { outcomesOf, post } = require('../../support/bodies');
const { fastifySite } = require('../../support/fastify');
const { outcome } = require('../../support/http');
const { onEachKoa } = require('../../support/koa');
const { counter, onEachStack } = require('../../support/matrix');
const { record } = require('../../support/sync');

jest.mock('light-my-request', () => globalThis.requireOutsideSandbox('light-my-request'));

const READ = { methods: ['POST'] };

const twice = (client, ...rest) => outcomesOf(client, [{}, {}], ...rest);

onEachStack(({ express, start, site }) => {
  test('the outer middleware invalidates nothing for a read', async () => {
    const { client, cache } = await site({ ttl: 60 }, (app, cache) =>
      app.post('/search', cache.express(READ), counter()),
    );
    const invalidations = record(cache, 'invalidate');
    expect(await twice(client)).toEqual(['stored', 'hit']);
    expect(invalidations).toEqual([]);
  });

  test.each([
    ['vary', ['shop']],
    ['variant', (req) => req.headers.shop],
    ['partition', async (req) => req.headers.shop],
  ])("the outer policy's %s keeps visitors apart, and its tags count", async (field, value) => {
    const { client, cache } = await start({ ttl: 60, autoVary: false }, (app, cache) => {
      app.use(cache.express({ [field]: value, tags: ['outer'] }));
      app.post('/search', cache.express(READ), counter());
    });
    const text = async (shop) => (await post(client, {}, { shop })).text;
    expect([await text('a'), await text('b'), await text('a')]).toEqual(['1', '2', '1']);
    await cache.invalidate('outer');
    expect(await text('a')).toBe('3');
  });

  test.each([{ methods: [] }, { invalidates: ['posts'] }])(
    'a nearer %j makes it a write again',
    async (policy) => {
      const { client, cache } = await site({ ttl: 60, ...READ }, (app, cache) =>
        app.post('/search', cache.express(policy), counter()),
      );
      const invalidations = record(cache, 'invalidate');
      expect(await twice(client)).toEqual(['method', 'method']);
      expect(invalidations).toHaveLength(2);
    },
  );

  test("under ttl: 'auto', what earlier middleware has read counts", async () => {
    const { client, cache } = await start({ ttl: 'auto' }, (app, cache) => {
      app.use((_req, _res, next) => next(void cache.dependsOn('roles')));
      app.post('/search', cache.express(READ), counter());
    });
    // A request's position in the tag log is known at its arrival only once the log has been read.
    await post(client, 'first');
    expect(await twice(client)).toEqual(['stored', 'hit']);
    await cache.invalidate('roles');
    expect(await twice(client)).toEqual(['stored', 'hit']);
  });

  test('a shell is rendered with the body', async () => {
    const fragments = { user: { render: (req) => req.headers.cookie } };
    const { client } = await start({ ttl: 60, fragments }, (app, cache) =>
      app.post('/search', cache.express({ ...READ, shell: true }), express.json(), (req, res) =>
        res.send(`${req.body.q} for ${cache.fragment(res, 'user')}`),
      ),
    );
    const search = (q, Cookie) => post(client, { q }, { Cookie });
    const all = [
      await search('a', 'u=ann'),
      await search('b', 'u=ann'),
      await search('a', 'u=bob'),
    ];
    expect(all.map(({ text }) => text)).toEqual(['a for u=ann', 'b for u=ann', 'a for u=bob']);
    expect(outcome(all[2])).toBe('hit');
  });

  test("a POST route's entry has its route's tag, and is not made of another route's answer", async () => {
    const { client, cache } = await start({ ttl: 60 }, (app, cache) => {
      app.post('/search', cache.express(READ), counter());
      app.post('/passes', cache.express(READ), (_req, _res, next) => next()).use(counter());
    });
    await twice(client);
    await cache.invalidate('route:/search');
    expect(await twice(client)).toEqual(['stored', 'hit']);
    expect(outcome(await post(client, {}, {}, { path: '/passes' }))).toBe('other-route');
  });
});

onEachKoa(({ start }) => {
  test('POST routes keep their entries apart, each behind its own check', async () => {
    const { client, cache } = await start({ ttl: 60 }, (cached, cache) => {
      const read = cache.koa(READ);
      const forStaff = (ctx, next) => (ctx.get('x-staff') ? next() : (ctx.body = 'no'));
      const answer = (text) => (ctx) => (ctx.body = text);
      const router = new Router()
        .post('/search', read, answer('public'))
        .post('/staff', forStaff, read, answer('secret'))
        .post('/passes', read, (_ctx, next) => next());
      return [cached, router.routes(), answer('outside')];
    });
    expect(await twice(client)).toEqual(['stored', 'hit']);
    await cache.invalidate('route:/search');
    expect(await twice(client)).toEqual(['stored', 'hit']);
    expect(await twice(client, { 'x-staff': '1' }, { path: '/staff' })).toEqual(['stored', 'hit']);
    expect((await post(client, {}, {}, { path: '/staff' })).text).toBe('no');
    expect(outcome(await post(client, {}, {}, { path: '/passes' }))).toBe('other-route');
  });

  test("a parser's ctx.request.body is in the key", async () => {
    const { client } = await start({ ttl: 60, ...READ, autoVary: false }, (cached) => [
      async (ctx, next) => {
        await ctx.req.toArray();
        ctx.request.body = { shop: ctx.get('shop') };
        await next();
      },
      cached,
      (ctx) => (ctx.body = ctx.request.body.shop),
    ]);
    const text = async (shop) => (await post(client, {}, { shop })).text;
    expect([await text('a'), await text('b')]).toEqual(['a', 'b']);
    expect(outcome(await post(client, {}, { shop: 'a' }))).toBe('hit');
  });
});

describe('in Fastify', () => {
  const config = { cache: READ };

  test("a route's own policy caches an object, by inject() too", async () => {
    let runs = 0;
    const { app, client } = await fastifySite({}, (app) =>
      app.post('/search', { config }, async ({ body }) => ({ ...body, run: ++runs })),
    );
    expect(await twice(client)).toEqual(['stored', 'hit']);
    const inject = async (q) => (await app.inject().post('/search').body({ q })).json();
    const runsOf = [await inject(1), await inject(2), await inject(1)].map(({ run }) => run);
    expect(runsOf).toEqual([2, 3, 2]);
  });

  test('a request that fails its schema gets no hit under attachValidation', async () => {
    const schema = { headers: { type: 'object', required: ['accept'] } };
    const { client } = await fastifySite({ autoVary: false }, (app) =>
      app.post('/search', { config, schema, attachValidation: true }, async (request) =>
        request.validationError ? 'invalid' : 'valid',
      ),
    );
    expect(await twice(client, { Accept: '*/*' })).toEqual(['stored', 'hit']);
    expect((await post(client, {})).text).toBe('invalid');
  });

  test("a hook's own answer is not replaced, and invalidates nothing", async () => {
    const onRequest = async (request, reply) => request.headers.accept && reply.send('hook');
    const { client, cache } = await fastifySite({}, (app) =>
      app.post('/search', { config, onRequest }, async () => 'handler'),
    );
    const invalidations = record(cache, 'invalidate');
    await twice(client);
    expect((await post(client, {}, { Accept: '*/*' })).text).toBe('hook');
    expect(invalidations).toEqual([]);
  });

  test('a token that a hook has read makes the request personal', async () => {
    const onRequest = async (request) => void (request.user = request.headers['x-token']);
    const { client } = await fastifySite({}, (app) =>
      app.post('/search', { config, onRequest }, async ({ user }) => `for ${user}`),
    );
    await post(client, {}, { 'X-Token': 'ann' });
    expect((await post(client, {}, { 'X-Token': 'bob' })).text).toBe('for bob');
  });
});
