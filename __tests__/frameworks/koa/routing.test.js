const { Router } = require('@koa/router');
const mount = require('koa-mount');
const { outcomes } = require('../../support/http');
const { onEachKoa } = require('../../support/koa');
const { next } = require('../../support/sync');

const STAFF = { 'X-Staff': '1' };
const says = (body) => (ctx) => (ctx.body = body);

onEachKoa(({ start }) => {
  async function tagsAt(path, build, options = { ttl: 60 }) {
    const { client, cache } = await start(options, build);
    const stored = next(cache, 'store');
    expect(await outcomes(client, path)).toEqual(['stored', 'hit']);
    return (await stored).tags;
  }

  test("a route tag names the router's pattern, with its prefixes", async () => {
    const items = new Router().get('/new', says('form')).get('/:item', says('item'));
    const shops = new Router({ prefix: '/shops' }).use('/:shop/items', items.routes());
    const build = (cached) => [cached, shops.routes()];
    expect(await tagsAt('/shops/1/items/2', build)).toEqual([
      'path:/shops/1/items/2',
      'route:/shops/:shop/items/:item',
    ]);
    expect(await tagsAt('/shops/1/items/new', build)).toEqual([
      'path:/shops/1/items/new',
      'route:/shops/:shop/items/new',
    ]);
  });

  test("on a route, the policy gets ctx and the route's parameters", async () => {
    const build = (_cached, cache) => {
      const policy = { tags: ['post:{id}'], partition: (ctx, { id }) => `${ctx.method} ${id}` };
      return [new Router().get('/posts/:id', cache.koa(policy), says('post')).routes()];
    };
    expect(await tagsAt('/posts/a%20b', build)).toEqual([
      'path:/posts/a b',
      'partition:GET a b',
      'post:a b',
      'route:/posts/:id',
    ]);
  });

  test("on a route, `invalidates` gets the route's parameters", async () => {
    const { client, cache } = await start({}, (cached, cache) => [
      cached,
      new Router()
        .delete('/posts/:id', cache.koa({ invalidates: ['post:{id}'] }), says('done'))
        .routes(),
    ]);
    const invalidated = next(cache, 'invalidate');
    await client.raw('/posts/7', {}, { method: 'DELETE' });
    expect((await invalidated).tags).toEqual(['path:/posts/7', 'post:7']);
  });

  test('a path that upstream has rewritten is a tag too', async () => {
    const rewrite = (ctx, next) => ((ctx.path = '/new'), next());
    expect(await tagsAt('/old', (cached) => [rewrite, cached, says('page')])).toEqual([
      'path:/new',
      'path:/old',
    ]);
  });

  test('a check between two cache middlewares runs on every hit', async () => {
    const guard = (ctx, next) => (ctx.get('X-Staff') ? next() : ctx.throw(403));
    const { client, cache } = await start({ ttl: 60 }, (cached, cache) => [
      cached,
      guard,
      cache.koa(),
      says('staff'),
    ]);
    expect(await outcomes(client, '/', STAFF, 3)).toEqual(['stored', 'hit', 'hit']);
    expect(cache.stats()).toMatchObject({ hits: 2, misses: 1 });
    expect((await client.raw('/')).status).toBe(403);
  });

  test("on a route, it does not store another route's answer", async () => {
    const { client } = await start({ ttl: 60 }, (cached) => [
      new Router()
        .get('/:page', cached, (_ctx, next) => next())
        .get('/admin', says('secret'))
        .routes(),
    ]);
    expect(await outcomes(client, '/admin')).toEqual(['other-route', 'other-route']);
  });

  test("a lifetime that was set for the page does not keep Koa's own 404", async () => {
    const lasting = (ctx) => ctx.set('Cache-Control', 'max-age=60');
    const routes = new Router()
      .get('/gone', (ctx) => void [(ctx.status = 404), lasting(ctx)])
      .routes();
    const { client } = await start({}, (cached) => [cached, routes, lasting]);
    expect(await outcomes(client, '/unknown')).toEqual(['status', 'status']);
    expect(await outcomes(client, '/gone')).toEqual(['stored', 'hit']);
  });

  test('a route tag has the whole path of mounts within mounts', async () => {
    const posts = new Router().get('/posts/:id', says('post'));
    const build = (cached) => [cached, mount('/api', mount('/v1', posts.routes()))];
    expect(await tagsAt('/api/v1/posts/1', build)).toContain('route:/api/v1/posts/:id');
  });
});
