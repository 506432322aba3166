const { performance } = require('node:perf_hooks');
const { createCache } = require('tagstamp');
const { onEachAdapter } = require('../support/adapters');
const { thrownBy } = require('../support/errors');
const { outcome, outcomes, serve } = require('../support/http');
const { closedAfterTest, inMemory, onEachStore } = require('../support/matrix');
const { ownOptions } = require('../support/redis/hooks');
const { lookups, next, signal, times, until } = require('../support/sync');

/** No test lasts this long, so the lag passes only by `passLag`. */
const LAGGING = { ttl: '1d', waitTimeout: '1d', lag: '1m' };

function passLag() {
  const now = performance.now.bind(performance);
  jest.spyOn(performance, 'now').mockImplementation(() => now() + 62_000);
}

/** Resolves with a page's text, and whether the cache served it, stored it or why it did neither. */
async function visit({ cache, client }, path = '/price') {
  const [hit, miss] = [next(cache, 'hit'), next(cache, 'miss')];
  const { text } = await client.raw(path);
  const { kind, reason = 'stored' } = await Promise.race([hit, miss]);
  return `${text}: ${kind ?? reason}`;
}

/** Serves `page()` with plain Node. Each page is tagged with its path's name as it ends. */
async function plainSite(options, page) {
  const cache = closedAfterTest(createCache({ ...LAGGING, ...options }));
  const listener = async (req, res) => {
    const text = await page();
    cache.tag(res, req.url.slice(1));
    res.end(text);
  };
  return { cache, client: await serve(cache.wrap(listener)) };
}

onEachAdapter(({ site }) => {
  test('a page is not stored until the lag after its invalidation has passed', async () => {
    let replica = '24';
    const strategies = { page: { route: '/:name', tags: ['{name}'] } };
    const shop = await site({ ...LAGGING, strategies }, () => ({ body: replica }));
    expect([await visit(shop), await visit(shop)]).toEqual(['24: stored', '24: fresh']);

    await shop.cache.invalidate('price');
    expect([await visit(shop), await visit(shop)]).toEqual(['24: lag', '24: lag']);
    expect(await visit(shop, '/untouched')).toBe('24: stored');
    expect(await visit(shop, '/untouched')).toBe('24: fresh');

    replica = '19';
    passLag();
    expect([await visit(shop), await visit(shop)]).toEqual(['19: stored', '19: fresh']);
  });
});

onEachStore(({ makeStore, redis }) => {
  /** Two stores with the same contents. On Redis, each is as a process of its own has it. */
  function sharedStores() {
    const shared = redis && ownOptions();
    const store = makeStore(shared);
    return [store, redis ? makeStore(shared) : store];
  }

  test('the old price from a replica that is 100 ms behind does not last', async () => {
    const [store, writersStore] = sharedStores();
    let replicatedAt = Infinity;
    const replica = () => (performance.now() < replicatedAt ? '24' : '19');
    const { client } = await plainSite({ store, lag: '100ms' }, replica);
    await client.raw('/price');

    replicatedAt = performance.now() + 100;
    await createCache({ store: writersStore }).invalidate('price');
    while (performance.now() < replicatedAt) await client.raw('/price');
    expect((await client.raw('/price')).text).toBe('19');
    await until(async () => outcome(await client.raw('/price')) === 'hit');
    expect((await client.raw('/price')).text).toBe('19');
  });

  test.each([
    ["another cache's invalidation", (_cache, other) => other.invalidate('price')],
    ["another cache's clear()", (_cache, other) => other.clear()],
    ['clear()', (cache) => cache.clear()],
    ['a write', (_cache, _other, client) => client.raw('/price', {}, { method: 'PUT' })],
  ])('the lag also follows %s', async (_name, invalidate) => {
    const [store, othersStore] = sharedStores();
    let replica = '24';
    const shop = await plainSite({ store }, () => replica);
    await visit(shop);

    await invalidate(shop.cache, createCache({ store: othersStore }), shop.client);
    expect([await visit(shop), await visit(shop)]).toEqual(['24: lag', '24: lag']);
    replica = '19';
    passLag();
    expect([await visit(shop), await visit(shop)]).toEqual(['19: stored', '19: fresh']);
  });

  test('a process that starts within the lag keeps to it', async () => {
    const [store, writersStore] = sharedStores();
    await createCache({ store: writersStore }).invalidate('price');
    const shop = await plainSite({ store }, () => '24');
    expect([await visit(shop), await visit(shop, '/other')]).toEqual(['24: lag', '24: stored']);
  });

  test("the lag counts from the process's own invalidation, not from the next request", async () => {
    const shop = await plainSite({ store: makeStore() }, () => '19');
    await shop.cache.invalidate('price');
    passLag();
    expect(await visit(shop)).toBe('19: stored');
  });

  test('after a soft invalidation, a refresh within the lag leaves the entry stale', async () => {
    let [replica, runs] = ['24', 0];
    const options = { store: makeStore(), staleWhileRevalidate: '1d' };
    const { cache, client } = await plainSite(options, () => (runs++, replica));
    await client.raw('/price');
    await cache.invalidate('price', { soft: true });

    // One refresh runs at a time, so the second shows that the first is over.
    await until(async () => {
      expect(outcome(await client.raw('/price'))).toBe('stale');
      return runs > 2;
    });
    replica = '19';
    passLag();
    await until(async () => outcome(await client.raw('/price')) === 'hit');
    expect((await client.raw('/price')).text).toBe('19');
  });

  test('a rendering within the lag is shared only with those who arrive within it', async () => {
    const store = makeStore();
    const [started, release] = [signal(), signal()];
    let replica = '24';
    const { cache, client } = await plainSite({ store }, () => {
      const price = replica;
      started.fire();
      return release.then(() => price);
    });
    await cache.invalidate('price');
    const first = client.raw('/price');
    await started;

    async function arrive() {
      const waiting = lookups(store, 2);
      const responses = times(2, () => client.raw('/price'));
      await waiting;
      return responses;
    }
    const early = await arrive();
    replica = '19';
    passLag();
    const late = await arrive();
    release.fire();

    const responses = await Promise.all([first, ...early, ...late]);
    expect(responses.map(({ text }) => text)).toEqual(['24', '24', '24', '19', '19']);
    expect(await outcomes(client, '/price', {}, 1)).toEqual(['hit']);
  });
});

inMemory(({ makeStore }) => {
  test("an invalidation that nobody has seen counts from its stamp's second", async () => {
    const store = makeStore();
    const shop = await plainSite({ store }, () => '19');
    await createCache({ store }).invalidate('price');
    jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 61_000);
    expect(await visit(shop)).toBe('19: stored');
  });

  test('a lag of 0 is none', async () => {
    const shop = await plainSite({ lag: 0 }, () => '24');
    await shop.cache.invalidate('price');
    expect([await visit(shop), await visit(shop)]).toEqual(['24: stored', '24: fresh']);
  });
});

test.each(['soon', -1, true, null, Infinity])('createCache refuses lag: %p', (lag) => {
  expect(thrownBy(() => createCache({ lag }))).toMatchObject({
    code: 'TAGSTAMP_INVALID_OPTION',
    message: expect.stringMatching(/^lag is .* It must be a number of seconds/),
  });
});

test('a strategy has no lag of its own', () => {
  const strategies = { page: { route: '/', lag: '1s' } };
  expect(thrownBy(() => createCache({ strategies })).code).toBe('TAGSTAMP_UNKNOWN_OPTION');
});
