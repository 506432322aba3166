// Redis goes back in time, or has two primaries for a while.
const { Redis } = require('ioredis');
const { describeRedis, startRedis } = require('../support/redis/hooks');
const { RedisServer, serverVersion } = require('../support/redis/server');
const { relayTo } = require('../support/redis/relay');
const { owned, siteOn } = require('../support/redis/site');
const { until } = require('../support/sync');

/** A primary with the page in it, and a replica that has been cut loose at that point. */
async function split() {
  const primary = await startRedis();
  const replica = await startRedis(RedisServer, '--replicaof', '127.0.0.1', primary.port);
  await until(async () => (await replica.info('master_link_status')) === 'up');
  const client = owned(new Redis(primary.url));
  const site = await siteOn(client);
  await site.untilHit();
  await until(async () => (await replica.admin.keys('tagstamp:entry:*')).length === 1);
  await replica.admin.replicaof('NO', 'ONE');
  return { primary, replica, client, site };
}

describeRedis('the cache is cold, not stale', () => {
  test('after a restart from an older snapshot', async () => {
    const redis = await startRedis();
    const { untilHit, update, data } = await siteOn(redis.url);
    await untilHit();
    await redis.admin.save();
    await update();
    await redis.kill();
    await redis.revive();
    expect(await redis.admin.keys('tagstamp:entry:*')).toHaveLength(1);
    // A new process knows nothing of what went before.
    expect(await (await siteOn(redis.url, {}, data)).read()).toBe('stored v2');
  });

  test('after the same server has loaded an older snapshot', async () => {
    const args = serverVersion() >= 7 ? ['--enable-debug-command', 'yes'] : [];
    const redis = await startRedis(RedisServer, ...args);
    const { untilHit, update, read } = await siteOn(redis.url);
    await untilHit();
    await redis.admin.save();
    await update();
    await redis.admin.debug('RELOAD', 'NOSAVE');
    expect(await read()).toBe('stored v2');
  });

  test('on a replica that was promoted before it heard of an invalidation', async () => {
    const { replica, site } = await split();
    await site.update();
    expect(await (await siteOn(replica.url, {}, site.data)).read()).toBe('stored v2');
  });

  test.each([true, false])(
    'after an address has led to another server and back, with detectRollback: %p',
    async (detectRollback) => {
      const [first, second] = [await startRedis(), await startRedis()];
      const relay = await relayTo(first);
      const site = await siteOn(relay.url, { detectRollback });
      await site.untilHit();
      relay.leadTo(second);
      await until(async () => (await site.read()) === 'stored v1');
      await (await siteOn(second.url, { detectRollback }, site.data)).update();
      relay.leadTo(first);
      expect(await site.untilHit()).toEqual(['v2']);
      expect(await (await siteOn(first.url, { detectRollback }, site.data)).read()).toBe('hit v2');
    },
  );

  describe('once a process that invalidated on a deposed primary reaches the new one', () => {
    async function lostWrite() {
      const { replica, client, site } = await split();
      const other = await siteOn(replica.url, { maxTags: 1 }, site.data);
      await other.untilHit();
      await site.update();
      // This is the window that docs/redis.md describes.
      expect(await other.read()).toBe('hit v1');

      async function move() {
        client.options.port = replica.port;
        client.disconnect(true);
        await until(() => client.status === 'ready' && client.stream.remotePort === replica.port);
      }
      return { replica, site, other, move };
    }

    test('with a request, however far the floor has risen there', async () => {
      const { replica, site, other, move } = await lostWrite();
      await replica.admin.zincrby('tagstamp:tag-log', -60_000, 'clock');
      for (const tag of 'abc') await other.cache.invalidate(tag).then(() => other.read());
      await move();
      expect([await site.read(), await other.untilHit()]).toEqual(['stored v2', ['v2']]);
    });

    test('with nothing more to do', async () => {
      const { other, move } = await lostWrite();
      await move();
      expect(await until(async () => (await other.read()) === 'hit v2')).toBe(true);
    });
  });
});
