// In Koa, upstream middleware has a second turn, after the cache has seen the handler's response.
const { Readable } = require('node:stream');
const conditional = require('koa-conditional-get');
const { outcome, outcomes } = require('../../support/http');
const { afterwards, onEachKoa } = require('../../support/koa');
const { next, signal } = require('../../support/sync');

const AGED = { 'Cache-Control': 'max-age=60', Age: '100' };
const page = (ctx) => (ctx.body = { page: 1 });
const envelope = afterwards((ctx) => (ctx.body = { data: ctx.body }));

onEachKoa(({ start }) => {
  test.each([
    ['sets a cookie', (ctx) => ctx.cookies.set('sid', '1'), 'set-cookie'],
    ['says private', (ctx) => ctx.set('Cache-Control', 'private'), 'private'],
    ['refuses', (ctx) => ctx.throw(403), 'status'],
    ['calls skip()', (ctx, cache) => cache.skip(ctx), 'skip'],
  ])('nothing is stored where it then %s', async (_name, act, reason) => {
    const { client } = await start({ ttl: 60 }, (cached, cache) => [
      afterwards((ctx) => act(ctx, cache)),
      cached,
      page,
    ]);
    expect(await outcomes(client, '/')).toEqual([reason, reason]);
  });

  test("the handler's `private` stands where it then takes that out", async () => {
    const { client } = await start({ ttl: 60 }, (cached) => [
      afterwards((ctx) => ctx.remove('Cache-Control')),
      cached,
      (ctx) => void [page(ctx), ctx.set('Cache-Control', 'private')],
    ]);
    expect(await outcomes(client, '/')).toEqual(['private', 'private']);
  });

  test('its headers are current on a hit, and its tags count', async () => {
    let id = 0;
    const { client, cache } = await start({ ttl: 60 }, (cached, cache) => [
      afterwards((ctx) => void [ctx.append('Link', `</${++id}>`), cache.tag(ctx, 'late')]),
      cached,
      (ctx) => void [page(ctx), ctx.set('Link', '</page>')],
    ]);
    await client.raw('/');
    const hit = await client.raw('/');
    expect([outcome(hit), hit.headers.link]).toEqual(['hit', '</page>, </2>']);
    await cache.invalidate('late');
    expect(outcome(await client.raw('/'))).toBe('stored');
  });

  test('the cache fills behind middleware that answers conditions by dropping a stream', async () => {
    const { client } = await start({ ttl: 60 }, (cached) => [
      afterwards((ctx) => ctx.fresh && (ctx.status = 304)),
      cached,
      (ctx) => Object.assign(ctx, { etag: '1', body: Readable.from(['page']) }),
    ]);
    for (const expected of ['stored', 'hit']) {
      const res = await client.raw('/', { 'If-None-Match': '"1"' });
      expect([res.status, res.statusMessage, outcome(res)]).toEqual([
        304,
        'Not Modified',
        expected,
      ]);
    }
  });

  test('what it answers while the handler is still at work is not stored', async () => {
    const [hasBegun, mayEnd] = [signal(), signal()];
    const impatient = (ctx, next) => {
      if (!ctx.get('X-Hurry')) return next();
      next();
      return new Promise((resolve) => hasBegun.then(() => resolve((ctx.body = 'fallback'))));
    };

    const { client } = await start({ ttl: 60 }, (cached) => [
      impatient,
      cached,
      async (ctx) => {
        hasBegun.fire();
        await mayEnd;
        ctx.body = 'page';
      },
    ]);
    expect((await client.raw('/', { 'X-Hurry': '1' })).text).toBe('fallback');
    mayEnd.fire();
    expect((await client.raw('/')).text).toBe('page');
  });

  describe('it works once on a stale entry', () => {
    async function stale(options, headers, later) {
      let runs = 0;
      const running = await start(options, (cached) => [
        envelope,
        cached,
        (ctx) => (++runs > 1 ? later(ctx) : [page(ctx), ctx.set(headers)]),
      ]);
      await running.client.raw('/');
      return running;
    }

    test('that stands in for an error, which the application still hears of', async () => {
      const { client, errors } = await stale({ staleIfError: 600 }, AGED, (ctx) =>
        ctx.throw(503, 'down'),
      );
      const res = await client.raw('/');
      expect([res.status, res.text, errors.map(({ message }) => message)]).toEqual([
        200,
        '{"data":{"page":1}}',
        ['down'],
      ]);
    });

    test('that the handler confirms', async () => {
      const { client } = await stale({}, { ...AGED, ETag: '"1"' }, (ctx) => (ctx.status = 304));
      const res = await client.raw('/');
      expect([res.status, res.text]).toEqual([200, '{"data":{"page":1}}']);
    });

    test('and on the one that a refresh makes', async () => {
      const { client, cache } = await stale(
        { ttl: 60, staleWhileRevalidate: 600 },
        AGED,
        (ctx) => (ctx.body = { page: 2 }),
      );
      const stored = new Promise((resolve) => cache.on('store', ({ ttl }) => ttl > 0 && resolve()));
      expect((await client.raw('/')).text).toBe('{"data":{"page":1}}');
      await stored;
      expect((await client.raw('/')).text).toBe('{"data":{"page":2}}');
    });
  });

  test('a write is invalidated after an upstream transaction has committed', async () => {
    const order = [];
    const commit = afterwards(() => new Promise(setImmediate).then(() => order.push('commit')));
    const { client, cache } = await start({}, (cached) => [commit, cached, page]);
    const invalidated = next(cache, 'invalidate').then(() => order.push('invalidate'));
    await client.raw('/', {}, { method: 'DELETE' });
    await invalidated;
    expect(order).toEqual(['commit', 'invalidate']);
  });

  test("koa-conditional-get goes by the client's conditions, not the cache's", async () => {
    const { client } = await start({}, (cached) => [
      conditional(),
      cached,
      (ctx) => void [page(ctx), ctx.set({ ETag: '"1"', 'Cache-Control': 'max-age=0' })],
    ]);
    const statuses = [];
    for (const headers of [{}, {}, { 'If-None-Match': '"1"' }, {}]) {
      statuses.push((await client.raw('/', headers)).status);
    }
    expect(statuses).toEqual([200, 200, 304, 200]);
  });

  test('nobody waits for a handler that has written its response and never returns', async () => {
    const { client } = await start({ ttl: 60, waitTimeout: '1h' }, (cached) => [
      cached,
      ({ res }) => new Promise(() => res.writeHead(200).end('page')),
    ]);
    expect([(await client.raw('/')).text, (await client.raw('/')).text]).toEqual(['page', 'page']);
  });

  test('it works on a hit where one middleware is mounted both first and further in', async () => {
    const { client } = await start({ ttl: 60 }, (cached) => [cached, envelope, cached, page]);
    await client.raw('/');
    const res = await client.raw('/');
    expect([outcome(res), res.text]).toEqual(['hit', '{"data":{"page":1}}']);
  });
});
