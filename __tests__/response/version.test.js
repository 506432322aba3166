const { createCache, memoryStore } = require('tagstamp');
const { onEachAdapter } = require('../support/adapters');
const { thrownBy } = require('../support/errors');
const { outcome, serve } = require('../support/http');
const { closedAfterTest } = require('../support/matrix');
const { ownOptions } = require('../support/redis/hooks');

const HOST = { Host: 'shop.example' };

onEachAdapter(({ site, makeStore, redis }) => {
  test('entries are shared within a version, and invalidations across all', async () => {
    const shared = redis && ownOptions();
    const memory = redis ? undefined : makeStore();
    const deploy = (version) =>
      site({ ttl: '1h', tags: ['page'], version, store: memory ?? makeStore(shared) }, () => ({
        body: `build ${version}`,
      }));
    const [a, alsoA, b, none] = await Promise.all(['a', 'a', 'b', undefined].map(deploy));

    async function expectOnePageForEachVersion() {
      const seen = [];
      for (const { client } of [a, b, none, alsoA, b, none]) {
        const res = await client.raw('/', HOST);
        seen.push(`${res.text}: ${outcome(res) === 'stored' ? 'rendered' : 'cached'}`);
      }
      expect(seen).toEqual([
        ...['build a: rendered', 'build b: rendered', 'build undefined: rendered'],
        ...['build a: cached', 'build b: cached', 'build undefined: cached'],
      ]);
    }

    await expectOnePageForEachVersion();
    await b.cache.invalidate('page');
    await expectOnePageForEachVersion();
    await a.client.raw('/', HOST, { method: 'DELETE' });
    await expectOnePageForEachVersion();
    await none.cache.clear();
    await expectOnePageForEachVersion();
  });
});

test('without a version, the key is that of the first release', async () => {
  const store = memoryStore();
  const lookup = jest.spyOn(store, 'lookup');
  const cache = closedAfterTest(createCache({ ttl: '1h', store }));
  const client = await serve(cache.wrap((_req, res) => res.end()));
  await client.raw('/page', HOST);
  expect(lookup.mock.calls[0][0].primary).toBe('1.1 -4:http12:shop.example----5:/page----');
});

test.each(['', 7, true, null, () => 'a'])('createCache refuses version: %p', (version) => {
  expect(thrownBy(() => createCache({ version }))).toMatchObject({
    code: 'TAGSTAMP_INVALID_OPTION',
    message: expect.stringMatching(/^version is .* a string that is not empty/),
  });
});

test('a strategy has no version of its own', () => {
  const strategies = { page: { route: '/', version: 'a' } };
  expect(thrownBy(() => createCache({ strategies })).code).toBe('TAGSTAMP_UNKNOWN_OPTION');
});
