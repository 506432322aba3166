// The kinds of deployment, and what is done to each. A fault resolves when Redis is whole again.
import { setTimeout as sleep } from 'node:timers/promises';
import { RedisCluster } from '../../__tests__/support/redis/cluster.js';
import { RedisSentinel } from '../../__tests__/support/redis/sentinel.js';
import { RedisServer } from '../../__tests__/support/redis/server.js';

const LOG = 'tagstamp:tag-log';

/** Far above the freezes below, so that only a server that is dead loses its place. */
const DOWN_AFTER = 3000;

/** `server` is the primary that holds the log, and `any` is a primary picked at random. */
export const ANYWHERE = {
  async 'evict keys'({ any }) {
    for (let count = 0; count < 50; count++)
      await any.admin.del((await any.admin.randomkey()) ?? LOG).catch(() => {});
  },
  'evict the log': ({ server }) => server.admin.del(LOG),
  flush: ({ any }) => any.admin.flushall(),
  'flush scripts': ({ server }) => server.admin.script('FLUSH'),
  'drop clients': ({ any }) => any.admin.client('KILL', 'TYPE', 'normal'),
  async 'run out of memory'({ server: { admin }, random }) {
    await admin.config('SET', 'maxmemory-policy', random.pick(['noeviction', 'allkeys-lru']));
    await admin.config('SET', 'maxmemory', 1);
    await sleep(300);
    await admin.config('SET', 'maxmemory', 0);
  },
  async freeze({ server, any, random }) {
    const frozen = random.pick([server, any]);
    frozen.freeze();
    await sleep(300 + random.below(400));
    frozen.thaw();
  },
};

/** Has a primary's replicas miss its last writes, and kills it. */
async function killAhead(primary) {
  await primary.admin.acl('SETUSER', 'default', '-psync', '-sync');
  await primary.admin.client('KILL', 'TYPE', 'replica');
  await sleep(300);
  await primary.kill();
}

export const DEPLOYMENTS = {
  standalone: {
    start: () => new RedisServer().start(),
    target: ({ url }) => ({ url }),
    primaries: async (redis) => [redis],
    faults: {
      ...ANYWHERE,
      async 'restart from a snapshot'({ server, random }) {
        await server.admin.save();
        await sleep(500);
        await server.kill();
        await sleep(random.below(500));
        await server.revive();
      },
    },
  },

  sentinel: {
    start: (args) =>
      new RedisSentinel().start({ replicas: 2, sentinels: 3, downAfter: DOWN_AFTER, args }),
    target: ({ options }) => ({ sentinel: options }),
    primaries: async (redis) => [await redis.primary()],
    faults: {
      ...ANYWHERE,
      async 'kill the primary'({ redis, server }) {
        await killAhead(server);
        await redis.replaced(server);
        await redis.rejoin(server);
      },
    },
    /** Sentinel promotes a replica, and tells the old primary only some seconds later. */
    async depose({ redis, server }) {
      await redis.sentinels[0].admin.call('SENTINEL', 'FAILOVER', redis.options.name);
      await redis.replaced(server);
      await redis.settled();
    },
  },

  cluster: {
    start: (args) => new RedisCluster().start({ downAfter: DOWN_AFTER, args }),
    target: ({ nodes }) => ({ nodes }),
    async primaries(redis) {
      const [own] = await redis.shardOf(await redis.slotOf(LOG));
      return [own, ...(await redis.inRole('master'))];
    },
    faults: {
      ...ANYWHERE,
      async 'move slots'({ redis, any }) {
        const keys = [LOG, await any.admin.randomkey(), await any.admin.randomkey()];
        for (const key of keys) await redis.moveSlot(await redis.slotOf(key ?? LOG));
        await redis.settled();
      },
      async 'fail over by command'({ redis, server }) {
        const slot = await redis.slotOf(LOG);
        const [, replica] = await redis.shardOf(slot);
        await replica.admin.cluster('FAILOVER');
        await redis.replaced(server, slot);
        await redis.settled();
      },
      async 'kill the primary'({ redis, server }) {
        const slot = await redis.slotOf(LOG);
        await killAhead(server);
        await redis.replaced(server, slot);
        await server.revive();
        await redis.settled();
      },
    },
    /** The primary is frozen until it has been replaced, and then runs on. */
    async depose({ redis, server }) {
      const slot = await redis.slotOf(LOG);
      server.freeze();
      await redis.replaced(server, slot);
      await sleep(3000);
      server.thaw();
      await redis.settled();
    },
  },
};
