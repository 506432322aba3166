const { redisStore } = require('tagstamp/redis');
const { afterTest } = require('../../support/jest/cleanup');
const { begin, keyOf, put, textAt } = require('../../support/entries');
const { describeRedis, ownOptions, useRedis } = require('../../support/redis/hooks');
const { times } = require('../../support/sync');

const A = keyOf('a', { language: 'en' });

describeRedis('a Redis store', () => {
  const redis = useRedis();

  describe.each(['ioredis5', 'ioredis'])('given a client of %s', (name) => {
    function connect(options) {
      const client = new (require(name).Redis)(redis.url, options);
      afterTest(() => client.disconnect());
      return client;
    }

    test.each([
      {},
      { keyPrefix: 'app:' },
      { lazyConnect: true },
      { enableAutoPipelining: true },
      { stringNumbers: true },
    ])('stores and invalidates with %j', async (options) => {
      await redis.admin.script('FLUSH');
      const store = redisStore(connect(options), ownOptions());
      const body = Buffer.from([0, 0xff, 0xc3]);
      await put(store, A, { tags: ['x'], vary: ['language'], body });
      expect((await store.lookup(A)).entry.body).toEqual(body);
      await store.invalidate(['x']);
      expect(await textAt(store, A)).toBeUndefined();
    });

    test('leaves it open on close()', async () => {
      const client = connect();
      await redisStore(client).close();
      expect(await client.ping()).toBe('PONG');
    });
  });

  test('given a URL, finishes its work on close(), and is then closed', async () => {
    const options = ownOptions();
    const [store, other] = [redisStore(redis.url, options), redisStore(redis.admin, options)];
    await put(store, A, { tags: ['x'] });
    await redis.admin.script('FLUSH');
    await Promise.all([store.invalidate(['x']), store.close()]);
    expect(await textAt(other, A)).toBeUndefined();
    await expect(store.invalidate(['x'])).rejects.toMatchObject({ code: 'TAGSTAMP_STORE_FAILED' });
    await store.close();
  });

  test('given a URL, sends on close() an entry that it was just given', async () => {
    const options = ownOptions();
    const [store, other] = [redisStore(redis.url, options), redisStore(redis.admin, options)];
    const end = await begin(store, A);
    await Promise.all([end(), store.close()]);
    expect(await textAt(other, A)).toBe('page');
  });

  test('given a URL, finishes a long invalidation on close(), however long it takes', async () => {
    const options = ownOptions();
    const [store, other] = [redisStore(redis.url, options), redisStore(redis.admin, options)];
    const tags = times(10_000, (number) => `tag${number + 10_000}`);
    await put(store, A, { tags: tags.slice(-1) });
    let now = performance.now();
    const clock = jest.spyOn(performance, 'now').mockImplementation(() => (now += 3_600_000));
    afterTest(() => clock.mockRestore());
    await Promise.all([store.invalidate(tags), store.close()]);
    expect(await textAt(other, A)).toBeUndefined();
  });

  test('given a URL, closes although lookups keep coming', async () => {
    const store = redisStore(redis.url, { ...ownOptions(), timeout: '1s' });
    await put(store, A);
    let isOver = false;
    afterTest(() => (isOver = true));
    // Another in every turn, so that there is always one under way.
    (function ask() {
      store.lookup(A).catch(() => {});
      if (!isOver) setImmediate(ask);
    })();
    await store.close();
    await expect(store.lookup(A)).rejects.toMatchObject({ code: 'TAGSTAMP_STORE_FAILED' });
  });
});
