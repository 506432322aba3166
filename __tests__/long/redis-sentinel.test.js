const { describeRedis, ownOptions, startRedis } = require('../support/redis/hooks');
const { RedisSentinel } = require('../support/redis/sentinel');
const { KINDS } = require('../support/redis/packages');
const { owned, siteOn, STORE_ERROR } = require('../support/redis/site');
const { causesOf } = require('../support/report');

describeRedis('under Sentinel', () => {
  test.each(['kill', 'freeze'])(
    'caching resumes on the replica after a %s, with nothing old',
    async (fault) => {
      const redis = await startRedis(RedisSentinel);
      const data = { version: 1 };
      const sites = [];
      for (const kind of KINDS.filter(({ sentinel }) => sentinel)) {
        const unusual =
          kind.installedAs === 'redis'
            ? { masterPoolSize: 2 }
            : { lazyConnect: true, enableOfflineQueue: false, enableAutoPipelining: true };
        for (const options of [{}, unusual]) {
          sites.push(
            await siteOn(kind.sentinel(redis.options, options), { timeout: '100ms' }, data),
          );
          await sites.at(-1).untilHit();
        }
      }

      const primary = await redis.primary();
      await primary[fault]();
      await expect(sites[0].update()).rejects.toMatchObject(STORE_ERROR);
      await redis.replaced(primary);
      for (const site of sites) expect(await site.untilHit()).toEqual(['v2']);
    },
    90_000,
  );

  test('a miss names the tag that ended its entry', async () => {
    const redis = await startRedis(RedisSentinel, { downAfter: 30_000 });
    for (const kind of KINDS.filter(({ sentinel }) => sentinel)) {
      const { cache, untilHit, update } = await siteOn(
        kind.sentinel(redis.options, {}),
        ownOptions(),
      );
      await untilHit();
      await update();
      await untilHit();
      expect(causesOf(cache)).toContainEqual(['invalidated', 'page', 1, 0]);
    }
  });

  test('a client for the replicas is refused, by name', async () => {
    const redis = await startRedis(RedisSentinel, { downAfter: 30_000 });
    const { read, update } = await siteOn(
      owned(redis.connect(require('ioredis'), { role: 'slave' })),
    );
    expect(await read()).toBe('store-error v1');
    await expect(update()).rejects.toThrow(/replica.*connect to that/);
  });
});
