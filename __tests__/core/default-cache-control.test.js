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
});
