// The entries that each process keeps, and the one reading of the log that checks them.
const { Redis } = require('ioredis');
const { createCache } = require('tagstamp');
const { redisStore } = require('tagstamp/redis');
const { begin, keyOf, put, textAt } = require('../../support/entries');
const { outcome, serve } = require('../../support/http');
const { closedAfterTest } = require('../../support/matrix');
const { describeRedis, ownOptions, useRedis } = require('../../support/redis/hooks');
const { owned } = require('../../support/redis/site');
const { next, signal, until } = require('../../support/sync');

const [A, B] = [keyOf('a', { language: 'en' }), keyOf('b')];
const many = (count, name) => Array.from({ length: count }, (_item, at) => `${name}${at}`);

describeRedis('a local copy', () => {
  const redis = useRedis();

  /** A store that has served `A`, which another has saved. `sent` lists its commands from then on. */
  async function warm(fields, options) {
    const own = { ...ownOptions(), ...options };
    const client = owned(new Redis(redis.url));
    const spy = jest.spyOn(client, 'sendCommand');
    const [store, other] = [client, redis.url].map((it) => closedAfterTest(redisStore(it, own)));
    await put(other, A, { tags: ['x'], ...fields });
    for (let round = 0; round < 2; round++) await store.lookup(A);
    spy.mockClear();
    return { store, other, client, spy, own, sent: () => spy.mock.calls.map(([{ name }]) => name) };
  }

  test.each([[[]], [['language']]])(
    'serves 100 requests by one reading, with Vary %j',
    async (vary) => {
      const { store, sent } = await warm({ vary });
      const texts = await Promise.all(many(100).map(() => textAt(store, A)));
      expect([new Set(texts), sent()]).toEqual([new Set(['page']), ['evalsha']]);
      expect(await textAt(store, keyOf('a', { language: 'fr' }))).toBe(
        vary.length ? undefined : 'page',
      );
    },
  );

  test('is not checked by a reading that was sent before the request came', async () => {
    const { store, other, spy } = await warm();
    const [isAnswered, mayArrive] = [signal(), signal()];
    spy.mockImplementationOnce(async function (command) {
      const answer = await Redis.prototype.sendCommand.call(this, command);
      isAnswered.fire();
      return mayArrive.then(() => answer);
    });
    const early = textAt(store, A);
    await isAnswered;
    await other.invalidate(['x']);
    expect(await textAt(store, A)).toBeUndefined();
    mayArrive.fire();
    await early;
    expect(await textAt(store, A)).toBeUndefined();
  });

  test('outlasts the invalidation of other tags, and a floor that rises while it is in use', async () => {
    const { store, other, sent } = await warm({}, { maxTags: 3 });
    for (const tag of many(10, 'other')) {
      await other.invalidate([tag]);
      expect(await textAt(store, A)).toBe('page');
    }
    expect(sent()).not.toContain('get');
  });

  test.each([
    ['its tag', ({ other }) => other.invalidate(['x'])],
    ['clear()', ({ other }) => other.clear()],
    ['the loss of the log', ({ own }) => redis.admin.del(`${own.prefix}tag-log`)],
    [
      'its tag among more than one reading lists',
      ({ other }) => other.invalidate([...many(6000), 'x']),
    ],
    [
      'its tag, which the process has since forgotten',
      async ({ store, other }) => {
        await put(store, B);
        await other.invalidate(['x']);
        for (const name of 'abcdef') {
          await other.invalidate(many(4000, name));
          await store.lookup(B);
        }
      },
    ],
  ])('ends with %s', async (_name, act) => {
    const tools = await warm();
    await act(tools);
    expect(await textAt(tools.store, A)).toBeUndefined();
  });

  test.each(['a:b', '\ud800', 'é'.repeat(300), `${'x'.repeat(199)}🙂`])(
    'ends with the tag %#',
    async (tag) => {
      const { store, other } = await warm({ tags: [tag] });
      await other.invalidate([tag]);
      expect(await textAt(store, A)).toBeUndefined();
    },
  );

  test("of the process's own entry is checked from when its rendering began", async () => {
    const { store, other } = await warm();
    const end = await begin(store, B);
    await other.invalidate(['y']);
    await store.lookup(A);
    await end({ tags: ['y'] });
    expect(await textAt(store, B)).toBeUndefined();
  });

  test('gives way to what another process has refreshed', async () => {
    const { store, other } = await warm();
    await other.invalidate(['x'], true);
    expect((await store.lookup(A)).softenedAt).toBeDefined();
    await put(other, A, { tags: ['x'], body: Buffer.from('new') });
    expect(await textAt(store, A)).toBe('new');
  });

  test('ends with its lifetime', async () => {
    const { store } = await warm({ ttl: 300 });
    expect(await until(async () => (await textAt(store, A)) === undefined)).toBe(true);
  });

  test.each([0, 1000])('is not kept with localBytes %i', async (localBytes) => {
    const { store, sent } = await warm({ body: Buffer.alloc(2000, 'p') }, { localBytes });
    expect([(await textAt(store, A)).length, sent()]).toEqual([2000, ['get', 'evalsha']]);
  });

  test('is fetched and checked once for requests that come together', async () => {
    const { store, other, sent } = await warm();
    await put(other, B);
    await Promise.all(many(40).map(() => store.lookup(B)));
    expect(sent()).toEqual(['get', 'evalsha']);
  });

  test('is fetched in one write with the others that are asked for in the same turn', async () => {
    const { store, other, client, sent } = await warm();
    const keys = many(20, 'page').map((name) => keyOf(name));
    for (const key of keys) await put(other, key, { body: Buffer.from(key.primary) });
    const writes = ['_write', '_writev'].map((name) => jest.spyOn(client.stream, name));
    expect(await Promise.all(keys.map((key) => textAt(store, key)))).toEqual(many(20, 'page'));
    expect(sent()).toHaveLength(40);
    expect(writes.flatMap(({ mock }) => mock.calls).length).toBeLessThan(10);
  });

  test('is saved before the turn ends where many bytes would pile up', async () => {
    const { store, spy, sent } = await warm();
    const ends = await Promise.all(many(20, 'page').map((name) => begin(store, keyOf(name))));
    spy.mockClear();
    const saves = ends.map((end) => end({ body: Buffer.alloc(40_000) }));
    expect(sent()).toEqual(Array(20).fill('set'));
    await Promise.all(saves);
  });

  test.each([
    [200, 'hit 2'],
    [404, 'status 3'],
  ])("is recalled by another process's `refresh` that gives %i", async (status, expected) => {
    const own = ownOptions();
    let runs = 0;
    async function start() {
      const store = redisStore(redis.url, own);
      const cache = closedAfterTest(
        createCache({ store, ttl: '1h', refresh: (req) => req.headers['x-anew'] }),
      );
      const client = await serve(
        cache.wrap((_req, res) => res.writeHead(runs ? status : 200).end(String(++runs))),
      );
      const read = async (headers) => {
        const res = await client.raw('/', { Host: 'shop.example', ...headers });
        return `${outcome(res)} ${res.text}`;
      };
      return { cache, read };
    }
    const [first, second] = [await start(), await start()];
    await Promise.all([next(first.cache, 'store'), first.read()]);
    expect(await second.read()).toBe('hit 1');
    await first.read({ 'X-Anew': '1' });
    const log = `${own.prefix}tag-log`;
    await until(async () => (await redis.admin.zcard(log)) === 5);
    expect(await second.read()).toBe(expected);
  });
});
