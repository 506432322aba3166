const { redisStore } = require('tagstamp/redis');
const { afterTest } = require('../support/jest/cleanup');
const { begin, keyOf, put, textAt } = require('../support/entries');
const { describeRedis, ownOptions, useRedis } = require('../support/redis/hooks');
const { KINDS } = require('../support/redis/packages');
const { times } = require('../support/sync');

const A = keyOf('a', { language: 'en' });

describeRedis.each(KINDS)('a Redis store with $name', (kind) => {
  const redis = useRedis();
  beforeEach(kind.installAlone);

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
