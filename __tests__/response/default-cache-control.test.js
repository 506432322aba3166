const { counting, onEachAdapter } = require('../support/adapters');
const { outcome } = require('../support/http');

const LASTING = 'public, max-age=600, s-maxage=900';

onEachAdapter(({ site }) => {
  test.each([
    [
      'does not steer the cache',
      { ttl: 60, cacheControl: 'no-store' },
      counting(),
      {},
      'hit: no-store',
    ],
    ['gives no lifetime here', { cacheControl: LASTING }, counting(), {}, `no-ttl: ${LASTING}`],
    [
      'applies under `bypass`',
      { bypass: true, cacheControl: LASTING },
      counting(),
      {},
      `bypass: ${LASTING}`,
    ],
    [
      "gives way to the handler's",
      { cacheControl: LASTING },
      counting({ 'Cache-Control': 'max-age=5' }),
      {},
      'hit: max-age=5',
    ],
    [
      'is not put on a failure',
      { ttl: 60, cacheControl: LASTING },
      counting({}, 500),
      {},
      'status: undefined',
    ],
    [
      'is private for a personal request',
      { ttl: 60, cacheControl: LASTING },
      counting(),
      { Cookie: 'sid=1' },
      'cookie: private, max-age=600',
    ],
    [
      'is private in a partition',
      { ttl: 60, cacheControl: LASTING, partition: () => 'ann' },
      counting(),
      {},
      'hit: private, max-age=600',
    ],
    [
      'is private beside a cookie',
      { ttl: 60, cacheControl: LASTING },
      counting({ 'Set-Cookie': 'sid=1' }),
      {},
      'set-cookie: private, max-age=600',
    ],
  ])('`cacheControl` %s', async (_name, options, handler, headers, expected) => {
    const { client } = await site(options, handler);
    const [first, second] = [await client.raw('/', headers), await client.raw('/', headers)];
    expect(`${outcome(second)}: ${second.headers['cache-control']}`).toBe(expected);
    expect(first.headers['cache-control']).toBe(second.headers['cache-control']);
  });

  describe('on an old entry', () => {
    const DATE = new Date(Date.now() - 100_000).toUTCString();
    const OLD = { Age: '100', Date: DATE };
    const ageOf = ({ headers }) =>
      Math.max(headers.age, (Date.now() - Date.parse(headers.date)) / 1000);

    test('its lifetime counts from now, so a cache in front keeps the page', async () => {
      const { client } = await site(
        { ttl: '1y', cacheControl: 'public, s-maxage=60' },
        counting(OLD),
      );
      const { headers } = await client.raw('/');
      const hit = await client.raw('/');
      expect([outcome(hit), hit.headers.age, ageOf(hit) < 60]).toEqual(['hit', '0', true]);
      const notModified = await client.raw('/', { 'If-None-Match': hit.headers.etag });
      expect([notModified.status, notModified.headers.age, headers.age]).toEqual([304, '0', '100']);
    });

    test.each([
      ["the handler's own lifetime", {}, { 'Cache-Control': 'max-age=600' }, 'hit'],
      ['a value without a lifetime', { cacheControl: 'no-cache' }, {}, 'hit'],
      ['a stale entry', { ttl: 50, staleWhileRevalidate: '1h' }, {}, 'stale'],
    ])('%s keeps the age', async (_what, policy, own, expected) => {
      const { client } = await site(
        { ttl: '1y', cacheControl: LASTING, ...policy },
        counting({ ...OLD, ...own }),
      );
      await client.raw('/');
      const res = await client.raw('/');
      expect([outcome(res), res.headers.age >= 100, res.headers.date]).toEqual([
        expected,
        true,
        DATE,
      ]);
    });
  });
});
