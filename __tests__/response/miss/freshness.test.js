const { setTimeout: sleep } = require('node:timers/promises');
const { counting, onEachAdapter } = require('../../support/adapters');
const { outcome, outcomes } = require('../../support/http');
const { inMemory } = require('../../support/matrix');
const { next } = require('../../support/sync');

const NOON = 'Wed, 01 Jan 2025 12:00:00 GMT';
const FUTURE = 'Wed, 01 Jan 2200 12:00:00 GMT';

onEachAdapter(({ site, adapter }) => {
  const page = (options, headers) => site(options, counting(headers));
  /** Node's HTTP/2 refuses to send these headers twice. */
  const twice = (...lines) => (adapter === 'node:http2' ? lines.join(', ') : lines);

  test.each([
    [{ ttl: 1 }, {}, 1],
    [{ ttl: '1s' }, {}, 1],
    [{ ttl: '60' }, {}, 60],
    [{ ttl: '500ms' }, {}, 0.5],
    [{ ttl: '2 hours' }, {}, 7200],
    [{ ttl: 5 }, { 'Cache-Control': 'max-age=60' }, 60],
    [{ ttl: 500 }, { 'Cache-Control': 'Max-Age="60"' }, 60],
    [{}, { 'Cache-Control': 'max-age=5, s-maxage=60' }, 60],
    [{}, { 'Cache-Control': 'x="no-store, max-age=5", max-age=60' }, 60],
    [{}, { 'Cache-Control': 'max-age=99999999999999999999999' }, 2 ** 31],
    [{}, { 'Cache-Control': 'max-age=60', Age: '20' }, 40],
    [{}, { 'Cache-Control': 'max-age=60', Expires: '0' }, 60],
    [{}, { Date: FUTURE, Expires: 'Wed, 01 Jan 2200 12:01:00 GMT' }, 60],
    [{}, { Date: FUTURE, Expires: 'Wed Jan  1 12:01:00 2200' }, 60],
    [{}, { Date: FUTURE, Expires: 'WED, 01 JAN 2200 12:01:00 gmt' }, 60],
    [{}, { Date: FUTURE, Expires: 'Wed, 01 Jan 2200 12:00:60 GMT' }, 59],
    [
      {},
      { Date: 'Sat, 01 Jan 2061 12:00:00 GMT', Expires: 'Saturday, 01-Jan-61 12:01:00 GMT' },
      60,
    ],
    [{}, { 'Cache-Control': 'max-age=60', Date: 'Wed, 01 Jan 2025 12:00:00 UTC' }, 60],
    ...['old', '-100', '100.0', '100;a=b', ''].map((Age) => [{ ttl: 60 }, { Age }, 60]),
    [{ ttl: 60 }, { Age: ', 20, 100' }, 40],
    [{ ttl: 60 }, { Age: twice('20', '100') }, 40],
    [{}, { 'Cache-Control': 'max-age=60, no-store, must-understand' }, 60],
  ])('%j and the headers %j keep a response for %d s', async (options, headers, seconds) => {
    const { client, cache } = await page(options, headers);
    const stored = next(cache, 'store');
    await client.raw('/');
    expect((await stored).ttl).toBe(seconds);
  });

  test.each([
    [404, 'hit'],
    [418, 'status'],
    [599, 'status'],
  ])('with must-understand, a second request for a %d gives %s', async (status, expected) => {
    const headers = { 'Cache-Control': 'max-age=60, no-store, must-understand' };
    const { client } = await site({}, counting(headers, status));
    expect((await outcomes(client, '/'))[1]).toBe(expected);
  });

  test.each([
    [{}, {}, 'no-ttl'],
    [{ ttl: 0 }, {}, 'ttl-zero'],
    [{ ttl: '0' }, { 'Cache-Control': 'max-age=60' }, 'ttl-zero'],
    [{ ttl: 60 }, { 'Cache-Control': 'max-age=0' }, 'expired'],
    [{ ttl: 60 }, { 'Cache-Control': 'max-age=soon' }, 'expired'],
    [{ ttl: 60 }, { 'Cache-Control': 'max-age=60', Age: '60' }, 'expired'],
    [{ ttl: 60 }, { Expires: NOON }, 'expired'],
    [{}, { Date: NOON, 'Cache-Control': 'max-age=60' }, 'expired'],
    [{ ttl: 60 }, { Expires: '3000' }, 'expired'],
    ...[
      'Thu, 18 Aug 2050 02:01:18 UTC',
      'Thu, 18 Aug 2050 02:01:18 +0000',
      'Thu, 18 Aug 2050 02:01:18',
      'Thu, 18 Aug 40 02:01:18 GMT',
      'Thu 18 Aug 2050 02:01:18 GMT',
      'Thu, 18-Aug-2050 02:01:18 GMT',
      'Thu, 18 Aug 2050 2:01:18 GMT',
      'Thu, 18 Aug 2050 24:00:00 GMT',
      'Thu, 31 Feb 2050 02:01:18 GMT',
      'Friday, 31-Dec-99 23:59:59 GMT',
      twice(FUTURE, FUTURE),
    ].map((Expires) => [{ ttl: 60, staleWhileRevalidate: 60 }, { Expires }, 'expired']),
    [{ ttl: 60 }, { Age: '9'.repeat(400) }, 'expired'],
    [{}, { 'Cache-Control': 'max-age=60, private, must-understand' }, 'private'],
  ])('%j and the headers %j store nothing: %s', async (options, headers, reason) => {
    const { client } = await page(options, headers);
    expect(await outcomes(client, '/')).toEqual([reason, reason]);
  });
}, inMemory);

onEachAdapter(({ site }) => {
  const page = (options, headers) => site(options, counting(headers));

  test('40 days, which no timer can hold, are 40 days', async () => {
    const { client } = await page({ ttl: '40 days' });
    await client.raw('/');
    await sleep(10);
    const { headers } = await client.raw('/');
    const [, left] = /hit; ttl=(\d+)/.exec(headers['cache-status']);
    expect(Number(left) + Number(headers.age)).toBe(40 * 86_400);
  });

  test("Age counts on from the handler's own, and an entry is gone after its ttl", async () => {
    const [brief, lasting] = [await page({ ttl: 1 }), await page({ ttl: 600 }, { Age: '100' })];
    await Promise.all([brief.client.raw('/'), lasting.client.raw('/')]);
    await sleep(1050);
    expect((await brief.client.raw('/')).text).toBe('2');
    const res = await lasting.client.raw('/');
    expect(outcome(res)).toBe('hit');
    expect(Number(res.headers.age)).toBeGreaterThanOrEqual(101);
  });

  test("an entry outlives its predecessor's expiry", async () => {
    const { client, cache } = await site({ ttl: '200ms' }, (_req, _res, { run }) => ({
      headers: run > 1 ? { 'Cache-Control': 'max-age=600' } : {},
      body: String(run),
    }));
    await client.raw('/');
    await cache.invalidate('path:/');
    await client.raw('/');
    await sleep(250);
    const res = await client.raw('/');
    expect([outcome(res), res.text]).toEqual(['hit', '2']);
  });
});
