const { redisStore } = require('tagstamp/redis');
const { keyOf, put, textAt } = require('../support/entries');
const { closedAfterTest } = require('../support/matrix');
const { describeRedis, ownOptions, startRedis, useRedis } = require('../support/redis/hooks');
const { RedisCluster } = require('../support/redis/cluster');
const { IOREDISES, owned, siteOn } = require('../support/redis/site');
const { until } = require('../support/sync');

const NAMES = Array.from({ length: 20 }, (_item, index) => `name ${index}`);

describeRedis('on a cluster', () => {
  const redis = useRedis(RedisCluster);

  describe.each(IOREDISES)('with %s', (_name, ioredis) => {
    test.each([
      {},
      { enableAutoPipelining: true, keyPrefix: 'app:' },
      { redisOptions: { keyPrefix: 'app:' } },
      { lazyConnect: true, enableOfflineQueue: false },
      { scaleReads: 'slave' },
      { scaleReads: 'all', enableAutoPipelining: true },
    ])(
      'entries spread over the primaries, and each of 20 tags reaches them: %j',
      async (options) => {
        const own = ownOptions();
        const store = closedAfterTest(redisStore(owned(redis.connect(ioredis, options)), own));
        const keys = NAMES.map((name) => keyOf(name, { language: 'en' }));
        const texts = async () => new Set(await Promise.all(keys.map((key) => textAt(store, key))));
        for (const tag of NAMES) {
          await Promise.all(
            keys.map((key) => put(store, key, { tags: NAMES, vary: ['language'] })),
          );
          // A replica may be a moment behind.
          await until(async () => !(await texts()).has(undefined));
          await store.invalidate([tag]);
          expect(await texts()).toEqual(new Set([undefined]));
        }

        const start = (options.keyPrefix ?? options.redisOptions?.keyPrefix ?? '') + own.prefix;
        for (const { admin } of redis.servers.slice(0, 3)) {
          expect(await admin.keys(`${start}*`)).not.toEqual([]);
        }
      },
    );

    test.each([false, true])(
      'slots move under load, autopipelining: %p',
      async (enableAutoPipelining) => {
        const options = ownOptions();
        const site = await siteOn(owned(redis.connect(ioredis, { enableAutoPipelining })), options);
        await site.untilHit();
        const keys = await Promise.all(
          redis.servers.map(({ admin }) => admin.keys(`${options.prefix}*`)),
        );

        let isMoving = true;
        const wrong = [];
        const load = (async () => {
          while (isMoving) {
            await site.update();
            const reads = await Promise.all([site.read(), site.read(), site.read('/other')]);
            wrong.push(...reads.filter((it) => !it.endsWith(` v${site.data.version}`)));
          }
        })();
        for (const key of new Set(keys.flat())) await redis.moveSlot(await redis.slotOf(key));
        isMoving = false;
        await load;
        expect([wrong, site.errors]).toEqual([[], []]);
        expect(await site.untilHit()).toEqual([`v${site.data.version}`]);
      },
    );
  });

  test.each(['kill', 'freeze'])(
    "caching resumes on the replica after a %s of the log's primary, with nothing old",
    async (fault) => {
      const redis = await startRedis(RedisCluster, { downAfter: 1000 });
      const data = { version: 1 };
      const sites = [];
      for (const [, ioredis] of IOREDISES) {
        sites.push(await siteOn(owned(redis.connect(ioredis)), { timeout: '100ms' }, data));
        await sites.at(-1).untilHit();
      }

      const slot = await redis.slotOf('tagstamp:tag-log');
      const [primary] = await redis.shardOf(slot);
      await primary[fault]();
      await expect(sites[0].update()).rejects.toThrow('Redis');
      await redis.replaced(primary, slot);
      for (const site of sites) expect(await site.untilHit()).toEqual(['v2']);
    },
    90_000,
  );

  test('while another primary is frozen, invalidations still reach the log', async () => {
    const options = { ...ownOptions(), timeout: '2s' };
    const store = closedAfterTest(redisStore(owned(redis.connect(require('ioredis'))), options));
    await store.clear();
    const [logs] = await redis.shardOf(await redis.slotOf(`${options.prefix}tag-log`));
    const frozen = redis.servers.slice(0, 3).filter((server) => server !== logs);
    for (const server of frozen) server.freeze();
    try {
      const lookups = await Promise.allSettled(NAMES.map((name) => store.lookup(keyOf(name))));
      expect(lookups.map(({ status }) => status)).toContain('rejected');
      await expect(store.invalidate(['x'])).resolves.toBeUndefined();
    } finally {
      for (const server of frozen) server.thaw();
    }
  });
});
