const { createCache } = require('tagstamp');
const { keyOf, put, textAt } = require('./support/entries');
const { outcome, outcomes, serve } = require('./support/http');
const { closedAfterTest, onEachStore } = require('./support/matrix');
const { next } = require('./support/sync');

const tags = (count) => Array.from({ length: count }, (_item, index) => `tag:${index}`);

onEachStore(({ makeStore, redis }) => {
  async function site(handler, options) {
    const store = makeStore(options);
    const cache = closedAfterTest(createCache({ store, ttl: '1h' }));
    return {
      store,
      cache,
      client: await serve(cache.wrap((req, res) => handler(res, cache, req))),
    };
  }

  describe.each([
    ['tags', tags(20_000), tags(20_001), 'too-many-tags'],
    ["a tag's length", ['x'.repeat(32_768)], ['x'.repeat(32_769)], 'tag-too-long'],
  ])('the limit on %s', (_name, most, tooMuch, reason) => {
    test('can be reached, and the last tag works', async () => {
      const { cache, client } = await site((res, cache) => void [cache.tag(res, most), res.end()]);
      expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
      await cache.invalidate(most.at(-1).slice(0, -1) + '?');
      expect(outcome(await client.raw('/'))).toBe('hit');
      await cache.invalidate(most.at(-1));
      expect(outcome(await client.raw('/'))).toBe('stored');
    });

    test('has a response served and not stored', async () => {
      const { client } = await site(
        (res, cache) => void [cache.tag(res, tooMuch), res.end('page')],
      );
      expect(await outcomes(client, '/')).toEqual([reason, reason]);
      expect((await client.raw('/')).text).toBe('page');
    });

    test('holds after the head has left', async () => {
      const { cache, client } = await site((res, cache) => {
        res.write('page');
        cache.tag(res, tooMuch);
        res.end();
      });
      const miss = next(cache, 'miss');
      await client.raw('/');
      expect((await miss).reason).toBe(reason);
      expect(outcome(await client.raw('/'))).not.toBe('hit');
    });
  });

  test('one call invalidates 100,000 tags, and refuses more, or one that is too long', async () => {
    const { cache, store } = await site(() => {});
    await put(store, keyOf('a'), { tags: ['tag:99999'] });
    await put(store, keyOf('b'), { tags: ['other'] });
    await expect(cache.invalidate(tags(100_001))).rejects.toThrow(/at most 100000.*clear\(\)/);
    await expect(cache.invalidate(['tag:99999', 'x'.repeat(32_769)])).rejects.toMatchObject({
      code: 'TAGSTAMP_INVALID_TAG',
    });
    expect(await textAt(store, keyOf('a'))).toBe('page');
    await cache.invalidate(tags(100_000));
    expect([await textAt(store, keyOf('a')), await textAt(store, keyOf('b'))]).toEqual([
      undefined,
      'page',
    ]);
  });

  test('a URL has 1,000 variants, of which the oldest gives way after a minute', async () => {
    const { client, cache, store } = await site((res) => res.setHeader('Vary', 'X-Who').end());
    const ask = async (who) =>
      outcome(await client.raw('/', { 'X-Who': String(who).padStart(4, '0') }));
    const held = async () => (redis ? (await redis.admin.keys('*entry:*')).length : store.bytes);
    await redis?.admin.flushall();
    for (let who = 0; who < 1000; who++) await Promise.all([next(cache, 'store'), ask(who)]);
    expect([await ask(1000), await ask(999)]).toEqual(['too-many-variants', 'hit']);
    // In Redis, the entries and the record of the Vary names.
    const full = redis ? 1001 : await held();
    await cache.invalidate('path:/');
    expect([await ask(999), await ask(999)]).toEqual(['stored', 'hit']);

    if (redis) {
      const [key] = await redis.admin.keys('*variants:*');
      await redis.admin.zincrby(key, -60_000, (await redis.admin.zrange(key, '0', '0'))[0]);
    } else jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 60_000);
    await Promise.all([next(cache, 'store'), ask(1000)]);
    expect(await ask(1000)).toBe('hit');
    expect(await held()).toBe(full);
  });

  test('tags and partitions stay text, whatever they hold', async () => {
    const odd = [
      "'); redis.call('FLUSHALL') --",
      ']]\r\nX-Injected: 1',
      '{slot}',
      'floor',
      '\0',
      '\ud800',
      '%s',
    ];
    const partition = (req) => odd[req.url.slice(1)];
    const cache = closedAfterTest(
      createCache({
        store: makeStore(),
        ttl: '1h',
        partition,
        tags: (req) => [partition(req)],
      }),
    );
    const client = await serve(cache.wrap((_req, res) => res.end()));
    for (const index of odd.keys()) await client.raw(`/${index}`);
    for (const [index, tag] of odd.entries()) {
      const hit = await client.raw(`/${index}`);
      expect([outcome(hit), hit.headers['x-injected']]).toEqual(['hit', undefined]);
      for (const named of [tag, `partition:${tag}`]) {
        await cache.invalidate(named);
        expect(await outcomes(client, `/${index}`)).toEqual(['stored', 'hit']);
      }
    }
  });
});
