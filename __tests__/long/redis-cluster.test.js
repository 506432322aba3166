const { readFileSync } = require('node:fs');
const { redisStore } = require('tagstamp/redis');
const { keyOf, put, textAt } = require('../support/entries');
const { closedAfterTest } = require('../support/matrix');
const { describeRedis, ownOptions, startRedis, useRedis } = require('../support/redis/hooks');
const { RedisCluster } = require('../support/redis/cluster');
const { KINDS, kindOf } = require('../support/redis/packages');
const { owned, siteOn } = require('../support/redis/site');
const { causesOf } = require('../support/report');
const { until } = require('../support/sync');

const NAMES = Array.from({ length: 20 }, (_item, index) => `name ${index}`);

const IOREDIS_OPTIONS = [
  { enableAutoPipelining: true, keyPrefix: 'app:' },
  { redisOptions: { keyPrefix: 'app:' } },
  { lazyConnect: true, enableOfflineQueue: false },
  { scaleReads: 'slave' },
  { scaleReads: 'all', enableAutoPipelining: true },
];
const NODE_REDIS_OPTIONS = [{ useReplicas: true }, { minimizeConnections: true }];

const optionsOf = ({ name, installedAs }) => [
  {},
  ...(installedAs === 'redis' ? NODE_REDIS_OPTIONS : IOREDIS_OPTIONS),
  ...(name === 'redis' ? [{ keyPrefix: 'app:' }] : []),
];

describeRedis('on a cluster', () => {
  const redis = useRedis(RedisCluster);

  describe.each(KINDS)('with $name', (kind) => {
    const isNodeRedis = kind.installedAs === 'redis';

    test('a miss names the tag that ended its entry', async () => {
      const { cache, untilHit, update } = await siteOn(kind.cluster(redis.nodes, {}), ownOptions());
      await untilHit();
      await update();
      await untilHit();
      expect(causesOf(cache)).toContainEqual(['invalidated', 'page', 1, 0]);
    });

    test("the manual's ACL rule is enough", async () => {
      const manual = readFileSync(require.resolve('../../docs/redis.md'), 'utf8');
      const rule = manual.match(/(?<=^ACL SETUSER tagstamp ).+/gm).flatMap((it) => it.split(' '));
      for (const { admin } of redis.servers)
        await admin.acl('SETUSER', 'tagstamp', 'reset', ...rule);
      const user = { username: 'tagstamp', password: 'password' };
      const options = isNodeRedis
        ? { defaults: user, useReplicas: true }
        : { redisOptions: user, scaleReads: 'all' };
      const prefix = `tagstamp:${kind.name}:`;
      const { untilHit, update, errors } = await siteOn(kind.cluster(redis.nodes, options), {
        prefix,
      });
      await untilHit();
      await redis.moveSlot(await redis.slotOf(`${prefix}tag-log`));
      await update();
      expect([await untilHit(), errors]).toEqual([['v2'], []]);
    });

    test.each(optionsOf(kind))(
      'entries spread over the primaries, and each of 20 tags reaches them: %j',
      async (options) => {
        const own = ownOptions();
        const store = closedAfterTest(redisStore(kind.cluster(redis.nodes, options), own));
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

    test.each(isNodeRedis ? [false] : [false, true])(
      'slots move under load, autopipelining: %p',
      async (enableAutoPipelining) => {
        const options = ownOptions();
        const site = await siteOn(kind.cluster(redis.nodes, { enableAutoPipelining }), options);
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
      const impatient = kindOf('redis').cluster(redis.nodes, {
        defaults: { disableOfflineQueue: true },
      });
      for (const client of [...KINDS.map((kind) => kind.cluster(redis.nodes)), impatient]) {
        sites.push(await siteOn(client, { timeout: '100ms' }, data));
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
