// What becomes of invalidations at Fastly and Cloudflare, against their stand-ins.
const { inspect } = require('node:util');
const express = require('express');
const { createCache } = require('tagstamp');
const { Cloudflare, Fastly, TOKEN } = require('../../support/cdn/stand-ins');
const { refusalOf, untilQuiet, untilUp, valuesOf } = require('../../support/cdn/state');
const { serve } = require('../../support/http');
const { closedAfterTest, counter, onEachStore } = require('../../support/matrix');
const { record, times, until } = require('../../support/sync');

const EVERYTHING = 'tagstamp';

onEachStore(({ makeStore }) => {
  describe.each([Fastly, Cloudflare].map((it) => [it.name, it]))('%s', (name, Provider) => {
    async function site(options, cdnOptions) {
      const edge = await Provider.start();
      const settings = { ttl: '1y', cdnTtl: '1d', cdn: edge.cdn(cdnOptions), store: makeStore() };
      const cache = closedAfterTest(createCache({ ...settings, ...options }));
      const errors = record(cache, 'error');
      const app = express();
      app.all('/:id', cache.express({ tags: ['item:{id}'] }), counter());
      const client = await serve(app);
      const get = (path) => edge.get(client, path);
      /** Resolves with the text that the edge has. */
      const fill = async (path) =>
        (await until(async () => (await get(path)).isHit && get(path))).text;
      return { edge, cache, errors, client, get, fill };
    }

    test('each kind of invalidation takes its page from the edge, and no other', async () => {
      const { cache, client, get, fill, edge, errors } = await site();
      await untilQuiet(cache);
      const paths = ['/tag', '/path', '/write', '/kept'];
      for (const path of paths) await fill(path);
      await cache.invalidate(['item:tag', 'path:/PATH/']);
      await client.request('put', '/write');
      for (const path of paths.slice(0, 3)) await until(async () => !(await get(path)).isHit);

      await untilQuiet(cache);
      expect((await get('/kept')).isHit).toBe(true);
      expect(edge.timesPurged(EVERYTHING)).toBe(2);
      await cache.clear();
      await until(async () => !(await get('/kept')).isHit);
      expect(errors).toEqual([]);
    });

    test('a page that refresh has replaced is purged', async () => {
      let isForced = false;
      const { cache, client, get, fill } = await site({ refresh: () => isForced });
      await untilQuiet(cache);
      expect(await fill('/a')).toBe('1');
      isForced = true;
      await client.raw('/a');
      isForced = false;
      expect(await until(async () => (await get('/a')).text === '2')).toBe(true);
    });

    test('so is one that refresh finds gone, though the store has evicted it', async () => {
      let isForced = false;
      const store = makeStore();
      const storeIf = () => !isForced;
      const { cache, client, get, fill } = await site({ store, storeIf, refresh: () => isForced });
      await untilQuiet(cache);
      const lookup = jest.spyOn(store, 'lookup');
      await fill('/a');
      await store.remove(lookup.mock.calls.find(([key]) => key.primary.includes('/a'))[0], []);
      isForced = true;
      await client.raw('/a');
      expect(await until(async () => !(await get('/a')).isHit, 20_000)).toBe(true);
    });

    test('a purge is sent twice, softly if the provider can, within its limit on keys', async () => {
      const { cache, edge, errors } = await site();
      await untilQuiet(cache);
      edge.purges = [];
      await cache.invalidate(times(600, (index) => `hard:${index}`));
      await cache.invalidate(['soft', 'hard:0'], { soft: true });
      await until(() => edge.purges.length > 0);
      await untilQuiet(cache);

      const keysIn = (purges) => purges.flatMap((it) => it.keys);
      const soft = keysIn(edge.purges.filter((it) => it.isSoft));
      const hard = keysIn(edge.purges.filter((it) => !it.isSoft));
      expect(new Set([...hard, ...soft]).size).toBe(601);
      expect(new Set(hard).size).toBe(name === 'Fastly' ? 600 : 601);
      expect(Math.min(...hard.map((key) => edge.timesPurged(key)))).toBe(2);
      expect(errors).toEqual([]);
    });

    test('a flood of invalidations becomes one call', async () => {
      const { cache, edge } = await site();
      await untilQuiet(cache);
      edge.purges = [];
      await cache.invalidate(
        times(1999, (index) => `a:${index}`).flatMap((it) => [it, `${it}b`, `${it}c`]),
      );
      await until(() => edge.timesPurged(EVERYTHING) > 0);
      expect(edge.purges.at(-1)).toEqual({ keys: [EVERYTHING], isSoft: false });
    });

    test('while the API fails, purges wait and no page goes to the edge', async () => {
      const { cache, edge, errors, client, get, fill } = await site();
      await untilQuiet(cache);
      expect(await fill('/a')).toBe('1');
      edge.failure = { status: 503 };
      await cache.invalidate('item:a');
      await until(() => errors.length >= 2);
      expect(errors[0]).toMatchObject({
        code: 'TAGSTAMP_PURGE_FAILED',
        message: expect.stringContaining(`${name} was not purged. It answered 503.`),
      });
      await client.raw('/b');
      expect(refusalOf(await client.raw('/b'))).toBe('purges');
      expect([valuesOf(cache, 'cdn_up'), valuesOf(cache, 'cdn_backlog')]).toEqual([[0], [1]]);
      expect(cache.metrics()).toMatch(/cdn_purges_total{target="\w+",result="failed"} [2-9]/);

      edge.failure = undefined;
      await untilUp(cache);
      expect(await get('/a')).toEqual({ text: '3', isHit: false });
    });

    test('a wrong token gives no page to the edge, and is never shown', async () => {
      const token = `${TOKEN}-wrong`;
      const { cache, edge, errors, client } = await site({}, { token });
      await until(() => errors.length > 0);
      await client.raw('/a');
      expect(refusalOf(await client.raw('/a'))).toBe('purges');
      expect(errors[0].message).toContain('It answered 401, so the token is wrong');
      const shown = inspect([errors, cache, edge.cdn({ token })], { depth: 20, showHidden: true });
      expect(shown + cache.metrics()).not.toContain(TOKEN);
    });
  });
});

describe('an answer', () => {
  async function failing(Provider, failure) {
    const edge = Object.assign(await Provider.start(), { failure });
    const cache = closedAfterTest(createCache({ cdn: edge.cdn() }));
    const errors = record(cache, 'error');
    cache.express();
    await until(() => errors.length > 0);
    return errors[0].message;
  }

  test('of 200 from Cloudflare that does not report success is a failure', async () => {
    const message = await failing(Cloudflare, { status: 200, body: { success: false } });
    expect(message).toContain('does not report success');
  });

  test('that redirects is not followed with the token', async () => {
    const other = await Fastly.start();
    const headers = { Location: `${other.endpoint}/service/SU1Z0isx/purge` };
    expect(await failing(Fastly, { status: 307, headers })).toContain('It answered 307');
    expect(other.statuses).toEqual([]);
  });

  test.each([
    ['Retry-After', () => '120'],
    ['Retry-After', () => new Date(Date.now() + 120_000).toUTCString()],
    ['Fastly-RateLimit-Reset', () => Math.floor(Date.now() / 1000) + 120],
  ])('of 429 sets the pause by %s', async (header, valueOf) => {
    const message = await failing(Fastly, { status: 429, headers: { [header]: valueOf() } });
    expect(message).toMatch(/limit on purges is reached. The next try is in 1[012]\d s/);
  });
});

test("at Cloudflare's limit, the one call that is allowed purges everything", async () => {
  const edge = await Cloudflare.start();
  const cache = closedAfterTest(createCache({ cdn: edge.cdn() }).on('error', () => {}));
  cache.express();
  await untilQuiet(cache);
  Object.assign(edge, { allowance: 0, statuses: [] });
  await cache.invalidate(times(300, String));
  await until(() => edge.statuses.length > 0);
  edge.allowance = 1;
  await until(() => edge.allowance === 0);
  expect([edge.statuses, edge.purges.at(-1).keys]).toEqual([[429, 200], [EVERYTHING]]);
});

describe('with a memory store', () => {
  async function processOn(edge, text) {
    const cache = closedAfterTest(
      createCache({ ttl: '1y', cdnTtl: '1d', cdn: edge.cdn(), tags: ['a'] }),
    );
    const client = await serve(express().use(cache.express(), (_req, res) => res.send(text)));
    await untilQuiet(cache);
    return { cache, get: () => edge.get(client, '/') };
  }

  test('a process purges the pages of one that ran beside it', async () => {
    const edge = await Fastly.start();
    const [old, next] = [await processOn(edge, 'old'), await processOn(edge, 'new')];
    await until(async () => (await old.get()).isHit);
    await next.cache.invalidate('a');
    expect(await until(async () => (await next.get()).text === 'new', 20_000)).toBe(true);
  });

  test('close() purges everything', async () => {
    const edge = await Fastly.start();
    await (await processOn(edge, 'old')).cache.close();
    expect(edge.timesPurged(EVERYTHING)).toBe(3);
  });
});
