const { setTimeout: sleep } = require('node:timers/promises');
const { createCache } = require('tagstamp');
const { redisStore } = require('tagstamp/redis');
const { startProcess } = require('../support/fleet');
const { outcome, serve } = require('../support/http');
const { closedAfterTest } = require('../support/matrix');
const { describeRedis, ownOptions, useRedis } = require('../support/redis/hooks');
const { next, signal, times, until } = require('../support/sync');

const HOST = { Host: 'shop.example' };

describeRedis('processes that miss the same key', () => {
  const redis = useRedis();

  /** No test passes by waiting for an hour, so any wait that should not be there fails it. */
  async function fleet(size, WAIT_TIMEOUT = '1h') {
    const { prefix } = ownOptions();
    const apps = await Promise.all(
      times(size, () => startProcess(redis, prefix, { WAIT_TIMEOUT })),
    );
    const runs = async () => Number(await redis.admin.get(`data:${prefix}runs`));
    const arrivals = async () => {
      const counts = await Promise.all(apps.map((app) => app.raw('/arrivals')));
      return counts.reduce((sum, { text }) => sum + Number(text), 0);
    };
    return {
      apps,
      runs,
      ask: (index) => apps[index % size].raw('/slow', HOST).then(({ text }) => text),
      haveRun: (count) => until(async () => (await runs()) >= count),
      haveArrived: (count) => until(async () => (await arrivals()) >= count),
      answer: (run, directives = 'max-age=60') =>
        redis.admin.rpush(`data:${prefix}answer:${run}`, directives),
    };
  }

  test('render it once for 200 requests, and once more after an invalidation', async () => {
    const { apps, ask, answer, haveArrived, runs } = await fleet(4);
    for (const run of [1, 2]) {
      const texts = Promise.all(times(200, ask));
      await haveArrived(201 * run - 1);
      await answer(run);
      expect([new Set(await texts), await runs()]).toEqual([new Set([String(run)]), run]);
      await apps[0].raw('/value/new', HOST, { method: 'PUT' });
    }
  });

  test('keep waiting for a rendering that outlasts one term of its lease', async () => {
    const { ask, answer, haveRun, runs } = await fleet(2);
    const texts = Promise.all(times(2, ask));
    await haveRun(1);
    await sleep(3000);
    await answer(1);
    expect([await texts, await runs()]).toEqual([['1', '1'], 1]);
  });

  test('have one take over from a holder that dies', async () => {
    const { apps, ask, answer, haveRun, haveArrived, runs } = await fleet(3);
    ask(0).catch(() => {});
    await haveRun(1);
    const texts = Promise.all([1, 2, 1, 2].map(ask));
    await haveArrived(5);
    await apps[0].kill();
    await answer(2);
    expect([(await texts).join(''), await runs()]).toEqual(['2222', 2]);
  });

  test("render side by side where the holder's response cannot be stored", async () => {
    const { ask, answer, haveRun, haveArrived } = await fleet(3);
    const first = ask(0);
    await haveRun(1);
    const others = Promise.all([1, 2, 1, 2].map(ask));
    await haveArrived(5);
    await answer(1, 'private');
    await haveRun(5);
    for (const run of [2, 3, 4, 5]) await answer(run, 'private');
    expect([await first, ...(await others).sort()].join('')).toBe('12345');
  });

  test('go on after waitTimeout where the holder never ends', async () => {
    const { ask, answer, haveRun } = await fleet(2, '200ms');
    ask(0).catch(() => {});
    await haveRun(1);
    await answer(2);
    expect(await ask(1)).toBe('2');
  });

  test('do not wait for a rendering that an invalidation has outdated', async () => {
    const { apps, ask, answer, haveRun } = await fleet(2);
    const first = ask(0);
    await haveRun(1);
    await apps[1].raw('/value/new', HOST, { method: 'PUT' });
    await answer(2);
    expect(await ask(1)).toBe('2');
    await answer(1);
    await first;
    await answer(3);
    expect(await ask(0)).not.toBe('1');
  });

  /** Two caches with a store each, which to Redis are two processes. */
  async function pair(handler, options) {
    const own = ownOptions();
    const start = async () => {
      const store = redisStore(redis.url, own);
      const cache = closedAfterTest(createCache({ store, ttl: 60, waitTimeout: '1h', ...options }));
      return { store, cache, client: await serve(cache.wrap(handler)) };
    };
    return [await start(), await start()];
  }

  test('do not render what was stored between their lookup and their claim', async () => {
    let runs = 0;
    const [first, second] = await pair((_req, res) => res.end(String(++runs)));
    const { leases } = second.store;
    const claim = leases.claim.bind(leases);
    jest.spyOn(leases, 'claim').mockImplementationOnce(async (...args) => {
      await Promise.all([next(first.cache, 'store'), first.client.raw('/', HOST)]);
      return claim(...args);
    });
    expect([outcome(await second.client.raw('/', HOST)), runs]).toEqual(['hit', 1]);
  });

  test('run one refresh between them', async () => {
    let runs = 0;
    const [isRefreshing, mayEnd] = [signal(), signal()];
    const handler = async (_req, res) => {
      const run = ++runs;
      if (run > 1) await (isRefreshing.fire(), mayEnd);
      res.end(String(run));
    };
    const [first, second] = await pair(handler, { staleWhileRevalidate: '1h', tags: ['x'] });
    await Promise.all([next(first.cache, 'store'), first.client.raw('/', HOST)]);
    await first.cache.invalidate('x', { soft: true });
    await first.client.raw('/', HOST);
    await isRefreshing;

    const claim = jest.spyOn(second.store.leases, 'claim');
    expect(outcome(await second.client.raw('/', HOST))).toBe('stale');
    await until(() => claim.mock.results[0]?.value);
    mayEnd.fire();
    await until(async () => outcome(await second.client.raw('/', HOST)) === 'hit');
    expect(runs).toBe(2);
  });

  test('render all the same where the lease cannot be had', async () => {
    const [{ store, cache, client }] = await pair((_req, res) => res.end('page'));
    jest.spyOn(store.leases, 'claim').mockRejectedValue(new Error('no lease'));
    const error = next(cache, 'error');
    expect([outcome(await client.raw('/')), (await error).message]).toEqual(['stored', 'no lease']);
  });
});
