// A page takes on what it has used: a memo, or another cached page.
const { setTimeout: sleep } = require('node:timers/promises');
const fastify = require('fastify');
const { createCache, memoryStore } = require('tagstamp');
const { onEachAdapter } = require('../support/adapters');
const { outcome, serve } = require('../support/http');
const { closedAfterTest } = require('../support/matrix');
const { next, signal } = require('../support/sync');

jest.mock('light-my-request', () => globalThis.requireOutsideSandbox('light-my-request'));

const cacheWith = (options) => closedAfterTest(createCache({ ttl: '1h', ...options }));

onEachAdapter(({ site }) => {
  test.each(['hit', 'miss'])("a page takes on a memo's tags and life on a %s", async (kind) => {
    let price = 1;
    const { cache, client } = await site({ ttl: '1h', ambient: true }, async () => ({
      body: String(await load()),
    }));
    const load = cache.memo('price', () => (cache.dependsOn('row'), price), { ttl: 60 });
    if (kind === 'hit') await load();
    const [stored] = await Promise.all([next(cache, 'store'), client.raw('/')]);
    expect(stored.tags).toEqual(expect.arrayContaining(['memo:price', 'row']));
    expect(stored.ttl).toBeLessThanOrEqual(60.1);
    expect(outcome(await client.raw('/'))).toBe('hit');

    price = 2;
    await cache.invalidate('row');
    expect((await client.raw('/')).text).toBe('2');
  });
});

describe('a page that uses a memo', () => {
  const serving = (cache, render) =>
    serve(cache.wrap(async (_req, res) => res.end(String(await render()))));

  test('needs no option', async () => {
    const cache = cacheWith();
    const client = await serving(cache, cache.memo('load', Math.random));
    const { text } = await client.raw('/');
    await cache.invalidate('memo:load');
    expect((await client.raw('/')).text).not.toBe(text);
  });

  test('is not stored if it began before the first memo was made', async () => {
    const cache = cacheWith();
    const client = await serving(cache, () => cache.memo('load', Math.random)());
    expect([outcome(await client.raw('/')), outcome(await client.raw('/'))]).toEqual([
      'skip',
      'stored',
    ]);
  });

  test('has the tags of one that has failed', async () => {
    const cache = cacheWith();
    const load = cache.memo('load', () => (cache.dependsOn('row'), Promise.reject(new Error())));
    const client = await serving(cache, () => load().catch(() => 'none'));
    const [stored] = await Promise.all([next(cache, 'store'), client.raw('/')]);
    expect(stored.tags).toContain('row');
  });

  test('is not stored if the result has expired meanwhile', async () => {
    const cache = cacheWith();
    const load = cache.memo('load', Math.random, { ttl: '10ms' });
    const client = await serving(cache, () => load().then(() => sleep(30)));
    expect(outcome(await client.raw('/'))).toBe('expired');
  });

  test.each(['hit', 'miss'])('is not stored after a %s in another store', async (kind) => {
    const load = cacheWith().memo('load', Math.random);
    if (kind === 'hit') await load();
    const client = await serving(cacheWith({ ambient: true }), load);
    expect(outcome(await client.raw('/'))).toBe('skip');
  });

  test('has its tags if another caller has computed it', async () => {
    const [cache, done] = [cacheWith(), signal()];
    const load = cache.memo('load', () => done.then(() => cache.dependsOn('row')));
    void load();
    const client = await serving(cache, () => Promise.all([load(), done.fire()]));
    const [stored] = await Promise.all([next(cache, 'store'), client.raw('/')]);
    expect(stored.tags).toContain('row');
  });
});

describe('a Fastify page that is made from app.inject()', () => {
  async function site(options, headers = {}) {
    const cache = cacheWith({ ambient: true, ...options });
    const app = fastify();
    let runs = 0;
    await app.register(cache.fastify());
    app.get('/api', async (_request, reply) => {
      cache.dependsOn('row');
      cache.tag(reply.headers(headers), 'by hand');
      return String(++runs);
    });
    app.get('/page', async () => (await app.inject('/api')).body);
    app.get('/new', async () => (await app.inject(`/api?after=${runs}`)).body);
    const get = async (url) => (await app.inject(url)).body;
    return { cache, get };
  }

  describe.each(['row', 'by hand'])('is dropped with the tag %s', (tag) => {
    test.each([
      ['a hit', {}, true],
      ['a miss', {}, false],
      ['not stored', { 'Cache-Control': 'no-store' }, false],
    ])('if the inner page was %s', async (_kind, headers, isWarm) => {
      const { cache, get } = await site({}, headers);
      if (isWarm) await get('/api');
      const before = [await get('/page'), await get('/page')];
      await cache.invalidate(tag);
      expect([...before, await get('/page')]).toEqual(['1', '1', '2']);
    });
  });

  describe.each([
    ['a dry run', { dryRun: true }, {}],
    ['bypassed', { bypass: true }, {}],
    ['no-store', {}, { 'Cache-Control': 'no-store' }],
  ])('if the inner page is %s', (_kind, policy, headers) => {
    test.each(['by hand', 'header', 'policy', 'route:/api', 'path:/api'])(
      'is dropped with the tag %s',
      async (tag) => {
        const strategies = { api: { route: '/api', tags: ['policy'], ...policy } };
        const { cache, get } = await site({ strategies }, { ...headers, 'Cache-Tag': 'header' });
        await get('/api');
        const before = [await get('/page'), await get('/page')];
        await cache.invalidate(tag);
        expect([...before, await get('/page')]).toEqual(['2', '2', '3']);
      },
    );
  });

  test('has the tags of an inner page that a full store has not admitted', async () => {
    const { cache, get } = await site({ store: memoryStore({ maxBytes: 30_000 }) });
    for (let number = 0; number < 40; number++) await get(`/api?${number}`);
    // At its second miss the outer page is stored, and its inner one has its first.
    const pages = [await get('/new'), await get('/new'), await get('/new')];
    await cache.invalidate('by hand');
    expect([...pages, await get('/new')]).toEqual(['41', '42', '42', '43']);
  });

  test('is not made fresh from a stale inner page', async () => {
    const { cache, get } = await site({ staleWhileRevalidate: '1h' });
    await get('/api');
    await cache.invalidate('row', { soft: true });
    const refreshed = next(cache, 'store');
    expect(await get('/page')).toBe('1');
    expect(await refreshed).toMatchObject({ url: '/api' });
    expect(await get('/page')).toBe('2');
  });
});
