// Processes that share a Redis send each purge once, and lose none.
const express = require('express');
const { createCache } = require('tagstamp');
const { redisStore } = require('tagstamp/redis');
const { Fastly, TOKEN } = require('../../support/cdn/stand-ins');
const { refusalOf, untilQuiet, untilUp, valuesOf } = require('../../support/cdn/state');
const { tagstamp } = require('../../support/cli');
const { serve } = require('../../support/http');
const { closedAfterTest } = require('../../support/matrix');
const { launch } = require('../../support/processes');
const { afterTest } = require('../../support/jest/cleanup');
const { describeRedis, startRedis } = require('../../support/redis/hooks');
const { record, until } = require('../../support/sync');

const EVERYTHING = 'tagstamp';

describeRedis('a fleet', () => {
  let redis, edge;
  beforeEach(async () => ([redis, edge] = [await startRedis(), await Fastly.start()]));

  function newCache(options) {
    const store = redisStore(redis.url, { timeout: '2s' });
    const settings = { ttl: '1y', cdnTtl: '1d', cdn: edge.cdn(), store, version: 'a' };
    return closedAfterTest(createCache({ ...settings, ...options }));
  }

  /** A process that serves a page for each item. */
  async function member(options) {
    const cache = newCache(options);
    const errors = record(cache, 'error');
    const app = express().get('/:id', cache.express({ tags: ['item:{id}'] }), (_req, res) =>
      res.send(options?.version ?? 'a'),
    );
    const client = await serve(app);
    const isAtEdge = async (id) => (await edge.get(client, `/${id}`)).isHit;
    const fill = (id) => until(() => isAtEdge(id));
    return {
      cache,
      client,
      errors,
      fill,
      untilGone: (id) => until(async () => !(await isAtEdge(id))),
    };
  }

  test('sends a purge and its repeat once, from any process or the command line', async () => {
    const all = [await member(), await member(), await member()];
    const caches = all.map((it) => it.cache);
    await untilQuiet(...caches);
    for (const [index, { fill }] of all.entries()) await fill(index);
    await all[0].fill('cli');
    edge.purges = [];

    for (const [index, cache] of caches.entries()) await cache.invalidate(`item:${index}`);
    expect((await tagstamp(['invalidate', 'item:cli', '--redis', redis.url])).code).toBe(0);
    for (const id of [0, 1, 2, 'cli']) await all[0].untilGone(id);
    await untilQuiet(...caches);
    const keys = edge.purges.flatMap((it) => it.keys);
    expect([keys.length, new Set(keys).size]).toEqual([8, 4]);
    expect(all.flatMap((it) => it.errors)).toEqual([]);
  });

  test('purges for a worker, whose other version does not count', async () => {
    const { cache, fill, untilGone } = await member();
    await untilQuiet(cache);
    await fill(1);
    await newCache({ version: undefined }).invalidate('item:1');
    await untilGone(1);
    await untilQuiet(cache);
    expect(edge.timesPurged(EVERYTHING)).toBe(2);
  });

  test('sends what has just been invalidated when it closes', async () => {
    const { cache } = await member();
    await untilQuiet(cache);
    await cache.invalidate('a');
    await cache.close();
    expect(edge.purges.at(-1).keys).toEqual([expect.stringMatching(/^[\da-f]{10}$/)]);
  });

  test('catches up on what was invalidated while no process ran, and purges no more', async () => {
    const first = await member();
    await untilQuiet(first.cache);
    for (const id of [1, 2]) await first.fill(id);
    await first.cache.close();
    await newCache().invalidate('item:1');
    edge.purges = [];

    const { cache, client, untilGone } = await member();
    await untilGone(1);
    await untilQuiet(cache);
    expect((await edge.get(client, '/2')).isHit).toBe(true);
    expect(edge.purges.map((it) => it.keys.length)).toEqual([1, 1]);
  });

  test('goes on from a process that was killed while its purges failed', async () => {
    const script = `
      const [{ createCache }, { fastly }] = [require('tagstamp'), require('tagstamp/cdn')];
      const store = require('tagstamp/redis').redisStore('${redis.url}', { timeout: '2s' });
      const cdn = fastly({ service: 'SU1Z0isx', token: process.env.TOKEN, endpoint: '${edge.endpoint}' });
      createCache({ store, cdn, version: 'a' }).express();
      setInterval(() => console.log('running'), 100);`;
    const env = { TOKEN };
    const leader = await launch(process.execPath, ['-e', script], { env, ready: /running/ });
    afterTest(leader.stop);
    await until(() => edge.timesPurged(EVERYTHING) === 2);
    const { cache, fill, untilGone } = await member();
    await fill(1);

    edge.failure = { status: 500 };
    await cache.invalidate('item:1');
    await until(() => valuesOf(cache, 'cdn_up')[0] === 0);
    await leader.stop();
    edge.failure = undefined;
    await untilGone(1);
    expect(edge.timesPurged(EVERYTHING)).toBe(2);
  });

  test('in a deploy, drops the old pages, and takes only those of the new version', async () => {
    const old = await member();
    await untilQuiet(old.cache);
    await old.fill(1);

    const { cache, client } = await member({ version: 'b' });
    await until(async () => refusalOf(await old.client.raw('/1')) === 'version');
    await untilQuiet(cache);
    for (const text of ['a', 'a', 'a'])
      expect(await edge.get(old.client, '/1')).toEqual({ text, isHit: false });
    await until(async () => (await edge.get(client, '/1')).isHit);
    expect(await edge.get(old.client, '/1')).toEqual({ text: 'b', isHit: true });

    // The deploy is rolled back.
    await cache.close();
    await until(async () => (await edge.get(old.client, '/1')).text === 'a');
  });

  test('purges everything if Redis has lost its data', async () => {
    const { cache, fill, untilGone } = await member();
    await untilQuiet(cache);
    await fill(1);
    await redis.admin.flushall();
    await untilGone(1);
    await fill(1);
    await cache.invalidate('item:1');
    await untilGone(1);
    expect(edge.timesPurged(EVERYTHING)).toBeGreaterThan(2);
  });

  test('purges everything if Redis stays down, and says so', async () => {
    const { cache, errors, fill } = await member();
    await untilQuiet(cache);
    await fill(1);
    await redis.kill();
    await until(() => edge.timesPurged(EVERYTHING) === 4);
    expect(errors.filter(({ code }) => code === 'TAGSTAMP_PURGE_FAILED')).toMatchObject([
      { message: expect.stringContaining('Fastly is being purged as a whole, because the store') },
    ]);
    await redis.revive();
    await untilUp(cache);
  });
});
