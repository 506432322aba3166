const { createCache } = require('tagstamp');
const { onEachAdapter } = require('../support/adapters');
const { serve } = require('../support/http');
const { closedAfterTest, inMemory, onEachStack, onEachStore } = require('../support/matrix');
const { causesOf, routesOf, sourceOf, visitor } = require('../support/report');
const { record, until } = require('../support/sync');

onEachAdapter(({ site }) => {
  test('a miss names the tag that ended its entry, and is needless if the body is the same', async () => {
    let body = 'old';
    const { cache, client } = await site({ ttl: '1h', tags: ['all', 'product:42'] }, () => ({
      body,
    }));
    const [visit, misses] = [visitor(cache, client), record(cache, 'miss')];
    await visit('/a');
    await visit('/a');
    for (body of ['old', 'old', 'new']) {
      await cache.invalidate(['other', 'product:42']);
      await visit('/a');
    }
    expect(misses.map((it) => it.invalidatedBy)).toEqual([
      undefined,
      ...Array(3).fill('product:42'),
    ]);
    expect(cache.report()).toEqual({
      routes: [
        {
          route: expect.any(String),
          hits: 1,
          misses: 4,
          bypasses: 0,
          causes: [
            { cause: 'invalidated', detail: 'product', count: 3, unchanged: 2 },
            { cause: 'new', detail: undefined, count: 1, unchanged: 0 },
          ],
        },
      ],
    });
  });

  test('what is not stored and what bypasses has its reason, and the sums are those of stats()', async () => {
    const headers = { 'Cache-Control': 'no-store' };
    const { cache, client } = await site({ ttl: '1h' }, () => ({ headers, body: 'page' }));
    for (let n = 0; n < 3; n++) await client.raw('/a');
    for (let n = 0; n < 2; n++) await client.raw('/a', { Cookie: 'id=1' });
    await client.raw('/a', {}, { method: 'DELETE' });
    expect(causesOf(cache)).toEqual([
      ['not-stored', 'no-store', 3, 0],
      ['bypass', 'cookie', 2, 0],
      ['bypass', 'method', 1, 0],
    ]);
    expect(Object.values(routesOf(cache))).toEqual([[0, 3, 3]]);
    expect(cache.stats()).toMatchObject({ hits: 0, misses: 3, bypasses: 3 });
  });
});

/** One page, which is always the same. */
async function pageOn(options, headers = {}) {
  const cache = closedAfterTest(createCache({ ttl: '1h', ...options }));
  const client = await serve(cache.wrap((_req, res) => res.writeHead(200, headers).end('page')));
  const visit = visitor(cache, client);
  const misses = record(cache, 'miss');
  await visit('/a');
  const nextMiss = async () => (await visit('/a'), misses.at(-1).invalidatedBy);
  return { cache, visit, nextMiss };
}

onEachStore(({ makeStore }) => {
  const page = (options, headers) =>
    pageOn({ store: makeStore(), tags: ['a', 'b', 'c'], ...options }, headers);

  test('of several tags, the first to be invalidated has ended the entry', async () => {
    const { cache, nextMiss } = await page();
    for (const tag of ['b', 'c', 'a']) await cache.invalidate(tag);
    expect(await nextMiss()).toBe('b');
    await cache.invalidate('c');
    expect(await nextMiss()).toBe('c');
  });

  test('a soft invalidation counts, unless a hard one follows', async () => {
    const { cache, nextMiss } = await page();
    await cache.invalidate('b', { soft: true });
    expect(await nextMiss()).toBe('b');
    await cache.invalidate('a', { soft: true });
    await cache.invalidate('c');
    expect(await nextMiss()).toBe('c');
    expect(causesOf(cache)).toContainEqual(['invalidated', 'b', 1, 1]);
  });

  test('after clear() no tag is to blame, but one before it is', async () => {
    const { cache, nextMiss } = await page();
    await cache.clear();
    await cache.invalidate('a');
    expect(await nextMiss()).toBeUndefined();
    expect(causesOf(cache)).toContainEqual(['invalidated', undefined, 1, 1]);
    await cache.invalidate('b');
    await cache.clear();
    expect(await nextMiss()).toBe('b');
  });

  test('a long tag is named whole, also among many', async () => {
    const tags = Array.from({ length: 10_000 }, (_, n) => `item:${n}`);
    const long = `search:${'é'.repeat(500)}`;
    const { cache, nextMiss } = await page({ tags: () => [...tags, long] });
    await cache.invalidate(long);
    await cache.invalidate(tags);
    expect(await nextMiss()).toBe(long);
  });

  test('a variant knows its tag too', async () => {
    const { cache, nextMiss } = await page({}, { Vary: 'Accept-Language' });
    await cache.invalidate('b');
    expect(await nextMiss()).toBe('b');
  });

  test('a request that stores nothing leaves the cause for the next one', async () => {
    const { cache, visit, nextMiss } = await page();
    await cache.invalidate('b');
    await visit('/a', { Cookie: 'id=1' });
    expect(await nextMiss()).toBe('b');
  });

  test('an entry that has run out is expired, also once Redis has dropped it', async () => {
    const { cache, visit } = await page({ ttl: '200ms' });
    await new Promise((resolve) => setTimeout(resolve, 400));
    await visit('/a');
    expect(causesOf(cache)).toContainEqual(['expired', undefined, 1, 1]);
  });

  test('a refresh is an invalidation without a tag', async () => {
    const { cache, visit } = await page({ refresh: (req) => 'x-refresh' in req.headers });
    await visit('/a', { 'X-Refresh': '1' });
    expect(causesOf(cache)).toContainEqual(['invalidated', undefined, 1, 1]);
  });
});

onEachStack(({ site }) => {
  test("a shell's visitor counts under its route, and its subrequest does not count", async () => {
    const options = {
      ttl: '1h',
      shell: true,
      tags: ['home'],
      fragments: { name: { render: () => 'Ann' } },
    };
    const { cache, client } = await site(options, (app, cache) =>
      app.get('/home/:id', (_req, res) => res.send(`<p>${cache.fragment(res, 'name')}</p>`)),
    );
    await client.raw('/home/1');
    await cache.invalidate('home');
    await client.raw('/home/1');
    await client.raw('/home/1');
    await until(() => cache.stats().hits === 1);
    expect(routesOf(cache)).toEqual({ '/home/:id': [1, 2, 0] });
    expect(causesOf(cache)).toContainEqual(['invalidated', 'home', 1, 1]);
  });
});

inMemory(() => {
  test.each([
    ['product:42', 'product'],
    ['products', 'products'],
    ['order-line:7:open', 'order-line'],
    ['order_line_7', 'order_line'],
    ['post7', 'post'],
    ['tenant-42:post:7', 'tenant'],
    ['i18n:en', 'i18n'],
    ['статья:7', 'статья'],
    ['user=ann', 'user'],
    ['user-deadbeef-cafe-4bad-8bad-0123456789ab', 'user'],
    ['partition:ann', 'partition'],
    ['path:/a', 'path'],
    ['/users/ann', '(other tags)'],
    ['ann@example.com', '(other tags)'],
    ['42', '(other tags)'],
    ['ab12cdef-cafe-4bad-8bad-0123456789ab', '(other tags)'],
    ['pg', 'pg'],
    ['pg:public.posts', 'pg:public.posts'],
    ['pg:public.posts:id=4', 'pg:public.posts'],
    ['pg:public.posts:+', 'pg:public.posts'],
    ['pg:public.posts:+slug=ab12', 'pg:public.posts'],
    ['pg:public.posts:id=4~title', 'pg:public.posts'],
    ['mongodb:posts2:~views', 'mongodb:posts2'],
  ])('the detail of %s is %s', async (tag, detail) => {
    const sources = [sourceOf('pg'), sourceOf('mongodb')];
    const { cache, nextMiss } = await pageOn({ sources, tags: () => [tag] });
    await cache.invalidate(tag);
    expect(await nextMiss()).toBe(tag);
    expect(causesOf(cache)).toContainEqual(['invalidated', detail, 1, 1]);
  });

  test('beyond 30 kinds of tag on a route, the rest count together', async () => {
    const tags = Array.from({ length: 40 }, (_, n) => 'x'.repeat(n + 1));
    const { cache, nextMiss } = await pageOn({ tags });
    for (const tag of tags) await cache.invalidate(tag).then(nextMiss);
    const causes = causesOf(cache);
    expect([causes.length, causes[0]]).toEqual([32, ['invalidated', '(other tags)', 10, 10]]);
  });

  test('a report is a copy', async () => {
    const { report } = (await pageOn()).cache;
    report().routes[0].causes[0].count = 9;
    expect(report().routes[0].causes[0].count).toBe(1);
  });
});
