// Redis cannot be reached.
const { Redis } = require('ioredis');
const { redisStore } = require('tagstamp/redis');
const { begin, keyOf, put, textAt } = require('../support/entries');
const { closedAfterTest } = require('../support/matrix');
const { describeRedis, ownOptions, useRedis } = require('../support/redis/hooks');
const { IOREDISES, owned, siteOn, STORE_ERROR } = require('../support/redis/site');
const { relayTo } = require('../support/redis/relay');
const { until } = require('../support/sync');

const CONNECTIONS = [
  ['a URL', (url) => url],
  ...IOREDISES.flatMap(([name, { Redis }]) =>
    [{}, { lazyConnect: true }, { enableOfflineQueue: false }, { enableAutoPipelining: true }].map(
      (options) => [`${name} ${JSON.stringify(options)}`, (url) => owned(new Redis(url, options))],
    ),
  ),
];

/** Whether a promise has settled before any timer or socket could have had a turn. */
async function settlesAtOnce(promise) {
  const turn = async () => void (await new Promise(process.nextTick));
  const settled = promise.then(
    () => true,
    () => true,
  );
  return Promise.race([
    settled,
    turn()
      .then(turn)
      .then(() => false),
  ]);
}

describeRedis('where Redis is out of reach', () => {
  const redis = useRedis();
  const briefly = () => ({ ...ownOptions(), timeout: '100ms' });

  describe.each(CONNECTIONS)('through %s', (_name, connect) => {
    describe.each(['cut', 'hold'])('by a %s', (fault) => {
      test('from the start, the handler answers, and later the cache does', async () => {
        const relay = await relayTo(redis);
        relay[fault]();
        const { read, untilHit } = await siteOn(connect(relay.url), briefly());
        expect([await read(), await read()]).toEqual(['store-error v1', 'store-error v1']);
        relay.restore();
        expect(await untilHit()).toEqual(['v1']);
      });

      test('nobody waits twice, and a failed invalidation is made up for', async () => {
        const relay = await relayTo(redis);
        const site = await siteOn(connect(relay.url), briefly());
        await site.untilHit();

        relay[fault]();
        expect(await site.read()).toBe('store-error v1');
        expect(site.errors.at(-1)).toMatchObject(STORE_ERROR);
        expect(await settlesAtOnce(site.store.lookup(keyOf('a')))).toBe(true);
        await expect(site.update()).rejects.toMatchObject(STORE_ERROR);
        expect(await settlesAtOnce(site.update())).toBe(true);

        relay.restore();
        expect(await site.untilHit()).toEqual(['v3']);
      });
    });
  });

  /** A store that loses its connection, and one that does not, with the entries `a` and `b`. */
  async function cutOff() {
    const [relay, options] = [await relayTo(redis), ownOptions()];
    const client = owned(new Redis(relay.url));
    const [store, other] = [client, redis.url].map((it) =>
      closedAfterTest(redisStore(it, options)),
    );
    for (const name of 'ab') await put(store, keyOf(name), { tags: [name] });
    relay.cut();
    await until(() => client.status !== 'ready');
    return { relay, store, other };
  }

  test.each([
    ['an invalidation', (store) => store.invalidate(['a']), 'page'],
    ['clear()', (store) => store.clear(), undefined],
    [
      'more than 10,000 tags, as one clear()',
      (store) => store.invalidate(Array.from({ length: 10_001 }, (_item, tag) => String(tag))),
      undefined,
    ],
  ])('the others get %s that failed, though no request comes', async (_name, act, left) => {
    const { relay, store, other } = await cutOff();
    await expect(act(store)).rejects.toMatchObject(STORE_ERROR);
    expect(await textAt(other, keyOf('a'))).toBe('page');
    relay.restore();
    await until(async () => (await textAt(other, keyOf('a'))) === undefined);
    expect(await textAt(other, keyOf('b'))).toBe(left);
  });

  test('a soft invalidation that failed stays soft', async () => {
    const { relay, store, other } = await cutOff();
    await expect(store.invalidate(['a'], true)).rejects.toMatchObject(STORE_ERROR);
    relay.restore();
    await until(async () => (await other.lookup(keyOf('a'))).softenedAt);
    expect(await textAt(other, keyOf('a'))).toBe('page');
  });

  test("a write's response does not fail, and its path is invalidated later", async () => {
    const relay = await relayTo(redis);
    const { client, data, untilHit } = await siteOn(relay.url, briefly());
    await untilHit();
    relay.cut();
    data.version = 2;
    expect((await client.raw('/', {}, { method: 'PUT' })).status).toBe(200);
    relay.restore();
    expect(await untilHit()).toEqual(['v2']);
  });

  test.each(['cut', 'hold'])(
    "a %s does not fill the application's client with commands",
    async (fault) => {
      const relay = await relayTo(redis);
      const client = owned(new Redis(relay.url));
      const { read, untilHit, update } = await siteOn(client, briefly());
      await untilHit();
      const sent = jest.spyOn(client.offlineQueue, 'push');
      relay[fault]();
      for (let round = 0; round < 300; round++)
        await Promise.allSettled([read(`/${round}`), update()]);
      expect(sent.mock.calls.length + client.commandQueue.length).toBeLessThan(30);
    },
  );

  test.each([
    ['is delayed', (relay) => relay.hold()],
    ['is sent again by the client', (relay) => relay.silence(), (relay) => relay.cut()],
  ])(
    'an entry that %s past an invalidation is not served',
    async (_name, lose, then = () => {}) => {
      const [relay, options] = [await relayTo(redis), ownOptions()];
      const store = closedAfterTest(redisStore(owned(new Redis(relay.url)), options));
      const other = closedAfterTest(redisStore(redis.url, options));
      const end = await begin(store, keyOf('a'));
      lose(relay);
      const saved = end({ tags: ['x'] });
      await other.invalidate(['x']);
      then(relay);
      relay.restore();
      await saved;
      expect(await redis.admin.keys(`${options.prefix}entry:*`)).toHaveLength(1);
      expect(await textAt(other, keyOf('a'))).toBeUndefined();
    },
  );
});
