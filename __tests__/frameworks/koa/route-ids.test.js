// One middleware in several places, and what Koa does not tell about its routes.
const { Router } = require('@koa/router');
const Koa = require('koa');
const mount = require('koa-mount');
const { outcome, outcomes } = require('../../support/http');
const { onEachKoa } = require('../../support/koa');

const HOST = { Host: 'shop.example' };
const ADMIN = { ...HOST, 'X-Admin': '1' };

const says = (body) => (ctx) => (ctx.body = body);
const passOn = (_ctx, next) => next();
const behindFunction = (middleware) => (ctx, next) => middleware(ctx, next);

onEachKoa(({ start, makeStore }) => {
  test.each([
    ['on a route', (cached, role) => new Router().get('/', cached, says(role))],
    ['in use()', (cached, role) => new Router().use(cached).get('/', says(role))],
  ])('two routers that a function chooses have their own entries, %s', async (_name, make) => {
    const build = (cached) => {
      const [admin, member] = ['admin', 'member'].map((role) => make(cached, role).routes());
      return [(ctx, next) => (ctx.get('X-Admin') ? admin : member)(ctx, next)];
    };
    const options = { ttl: 60, store: makeStore() };
    const [first, second] = [await start(options, build), await start(options, build)];
    for (const [{ client }, headers, role] of [
      [first, ADMIN, 'admin'],
      [second, HOST, 'member'],
      [first, HOST, 'member'],
    ]) {
      for (const expected of ['stored', 'hit']) {
        const res = await client.raw('/', headers);
        expect([res.text, outcome(res)]).toEqual([role, expected]);
      }
    }
  });

  describe('two applications that a function chooses', () => {
    const byRole = (middlewareFor) => {
      const [admin, member] = ['admin', 'member'].map((role) =>
        mount(new Koa().use(middlewareFor()).use(says(role))),
      );
      return (ctx, next) => (ctx.get('X-Admin') ? admin : member)(ctx, next);
    };

    test('store nothing where they share one middleware', async () => {
      const { client } = await start({ ttl: 60 }, (cached) => [byRole(() => cached)]);
      expect(await outcomes(client, '/', ADMIN)).toEqual(['unknown-route', 'unknown-route']);
    });

    test('have their own entries with a middleware each, also one made after the first request', async () => {
      let late;
      const { client, cache } = await start({ ttl: 60 }, (cached) => [
        (ctx, next) => (late ?? cached)(ctx, next),
      ]);
      await client.raw('/first');
      late = byRole(cache.koa);
      expect(await outcomes(client, '/', ADMIN)).toEqual(['stored', 'hit']);
      expect((await client.raw('/', HOST)).text).toBe('member');
    });
  });

  describe.each([
    ['that the app holds', (routes) => routes, ['stored', 'hit', 'hit']],
    // The first request comes too early to be followed.
    ['behind a function', behindFunction, ['other-route', 'stored', 'hit']],
  ])('on a route of a router %s', (_name, hold, firstOutcomes) => {
    const withLater = (handler, later) =>
      start({ ttl: 60, cookies: { ignore: ['*'] }, statuses: [200, 404] }, (cached) => [
        hold(new Router().get('/:page', cached, handler).routes()),
        later,
      ]);

    test.each([
      ['sets the body', (ctx) => (ctx.body = ctx.get('Cookie'))],
      [
        'writes it',
        (ctx) => {
          ctx.respond = false;
          ctx.res.writeHead(200).end(ctx.get('Cookie'));
        },
      ],
    ])('the answer of later middleware that %s is not stored', async (_name, later) => {
      const { client } = await withLater(passOn, later);
      for (const Cookie of ['u=ann', 'u=bob', 'u=cy']) {
        const res = await client.raw('/account', { Cookie });
        expect([res.text, outcome(res)]).toEqual([Cookie, 'other-route']);
      }
    });

    test.each([
      ['before', (ctx, next) => ((ctx.body = 'page'), next())],
      ['after', (ctx, next) => next().then(() => (ctx.body = 'page'))],
    ])("the route's own is, where it answers %s next()", async (_name, handler) => {
      const { client } = await withLater(handler, passOn);
      expect(await outcomes(client, '/a', {}, 3)).toEqual(firstOutcomes);
    });

    test('nor is an object that later middleware changes in place', async () => {
      const handler = (ctx, next) => ((ctx.body = {}), next());
      const { client } = await withLater(handler, (ctx) => (ctx.body.user = ctx.get('Cookie')));
      expect(await outcomes(client, '/a')).toEqual(['other-route', 'other-route']);
    });

    test('so is the error page for its 404', async () => {
      const { client } = await withLater(passOn, (ctx) => (ctx.status = 404));
      expect(await outcomes(client, '/a')).toEqual(['stored', 'hit']);
    });
  });

  test('a route tag reaches a page under mounts whose paths repeat', async () => {
    const posts = new Router().get('/posts/:id', says('post')).routes();
    const { client, cache } = await start({ ttl: 60 }, (cached) => [
      cached,
      mount('/v1/old', mount('/v1', posts)),
    ]);
    expect(await outcomes(client, '/v1/old/v1/posts/1')).toEqual(['stored', 'hit']);
    await cache.invalidate('route:/v1/old/v1/posts/:id');
    expect(outcome(await client.raw('/v1/old/v1/posts/1'))).toBe('stored');
  });

  describe('the strategy of another page does not apply', () => {
    const open = (route) => ({
      strategies: { open: { route, ttl: 60, cookies: { ignore: ['*'] } } },
    });

    test('under two mounts', async () => {
      const { client } = await start(open('/v1/posts'), (cached) => [
        mount('/admin', mount('/v1', [cached, says('drafts')])),
      ]);
      expect(await outcomes(client, '/admin/v1/posts')).toEqual(['unknown-route', 'unknown-route']);
    });

    test('after a mount that has passed the request on', async () => {
      const { client } = await start(open('/a/a/b'), (cached) => [
        mount('/a', passOn),
        cached,
        says('b'),
      ]);
      expect(await outcomes(client, '/a/b')).toEqual(['no-ttl', 'no-ttl']);
    });
  });

  test('under two mounts, a strategy for the full path applies', async () => {
    const strategies = { posts: { route: '/admin/v1/posts', ttl: 60 } };
    const { client } = await start({ strategies }, (cached) => [
      mount('/admin', mount('/v1', [cached, says('posts')])),
    ]);
    expect(await outcomes(client, '/admin/v1/posts')).toEqual(['stored', 'hit']);
  });
});
