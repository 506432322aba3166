// Real Varnish, with the VCL from `tagstamp cdn vcl`.
const { gunzipSync } = require('node:zlib');
const express = require('express');
const { createCache } = require('tagstamp');
const { varnish } = require('tagstamp/cdn');
const { startGate } = require('../../support/cdn/gate');
const { Cloudflare, Fastly } = require('../../support/cdn/stand-ins');
const { refusalOf, untilQuiet, valuesOf } = require('../../support/cdn/state');
const { isEdgeHit, startVarnish } = require('../../support/cdn/varnish');
const { clientOf, serve } = require('../../support/http');
const { afterTest } = require('../../support/jest/cleanup');
const { closedAfterTest, counter } = require('../../support/matrix');
const { barrier, record, signal, times, until } = require('../../support/sync');

/** `build(app, cache)` adds the routes. `get` goes through Varnish, and `fill` repeats it until that has the page. */
async function site(build, { flags, outer = [], ...options } = {}) {
  const app = express();
  const [origin, gate] = [await serve(app), await startGate()];
  const server = await startVarnish(origin.port, flags);
  afterTest(() => Promise.all([gate.stop(), server.stop()]));
  gate.port = server.port;
  const cdn = [...outer, varnish({ urls: [gate.url] })];
  const cache = closedAfterTest(createCache({ ttl: '1y', cdnTtl: '1d', cdn, ...options }));
  build(app.use(cache.express({ tags: ['page'] })), cache);
  await untilQuiet(cache);
  const edge = clientOf(server.port);
  const fill = (...args) => until(() => edge.raw(...args).then((res) => isEdgeHit(res) && res));
  return { cache, origin, gate, edge, get: edge.raw, fill };
}

const counting = (app) => app.all('/{*any}', counter());

test('the third request is answered at the edge, until its tag is invalidated', async () => {
  const { cache, get } = await site(counting);
  const three = [await get('/'), await get('/'), await get('/')];
  expect(three.map(isEdgeHit)).toEqual([false, false, true]);
  expect(Object.keys(three[2].headers).filter((it) => /xkey|control/.test(it))).toEqual([]);

  await cache.invalidate('page');
  await until(async () => (await get('/')).text === '2');
  expect((await get('/', { 'If-None-Match': (await get('/')).headers.etag })).status).toBe(304);
});

test('a page leaves when its cdnTtl is over', async () => {
  const { fill, get } = await site(counting, { cdnTtl: '2s' });
  await fill('/');
  expect(await until(async () => !isEdgeHit(await get('/')))).toBe(true);
});

test('nothing is kept without cdnTtl, whatever Cache-Control says', async () => {
  const page = counter({ 'Cache-Control': 'public, s-maxage=600' });
  const { get } = await site((app) => app.get('/', page), { cdnTtl: undefined });
  expect([await get('/'), await get('/'), await get('/')].some(isEdgeHit)).toBe(false);
});

test('after a soft purge the old page is served once more, and after a hard one it is not', async () => {
  const { cache, gate, get, fill } = await site(counting, { staleWhileRevalidate: '1h' });
  async function purged(options) {
    await cache.invalidate('page', options);
    await until(() => valuesOf(cache, 'cdn_backlog')[0] > 0);
    await untilQuiet(cache);
  }
  await fill('/soft');
  await fill('/hard');
  await purged({ soft: true });
  const stale = await get('/soft');
  expect([isEdgeHit(stale), stale.text]).toEqual([true, '1']);
  await until(async () => (await get('/soft')).text === '3');

  await purged();
  expect((await get('/hard')).text).toBe('4');
  expect(gate.refused).toBe(0);
});

test('a rendering that outlasts its purge does not stay at the edge', async () => {
  let title = 'old';
  const [hasRead, mayEnd] = [signal(), signal()];
  async function page(_req, res) {
    const read = title;
    hasRead.fire();
    await mayEnd;
    res.send(read);
  }
  const { cache, gate, get, fill } = await site((app) => app.get('/', page));
  const slow = get('/');
  await hasRead;
  title = 'new';
  gate.purges = [];
  await cache.invalidate('page');
  await until(() => gate.purges.length === 2);
  mayEnd.fire();
  expect([(await slow).text, (await fill('/')).text]).toEqual(['old', 'new']);
});

describe('a visitor', () => {
  const whoami = (app) =>
    app.get('/', (req, res) => {
      // Its reads are hidden from the cache, so that only the VCL keeps visitors apart.
      const lines = req.rawHeaders.filter((_it, at, all) => /ann/.test(all[at + 1 - (at % 2)]));
      res.send(lines.join(': '));
    });

  test('with a credential gets their own page, and leaves it to nobody', async () => {
    const { get, fill } = await site(whoami);
    await fill('/');
    const names = ['Cookie', 'Authorization', 'X-API-Key', 'X-Access-Token', 'Tagstamp-Credential'];
    for (const name of [...names, ...names])
      expect((await get('/', { [name]: 'ann' })).text).toBe(`${name}: ann`);
    const plain = await get('/', { 'X-Author': 'token', 'X-Monkey': 'key: 1' });
    expect([isEdgeHit(plain), plain.text]).toEqual([true, '']);
  });

  test.each([
    [
      'ignore',
      ['_ga*', 'a.b'],
      ['_ga=1; _ga_X=2', 'a.b=1'],
      ['_ga=1; sid=2', 'aXb=1', 'x_ga=1', '_ga'],
    ],
    ['only', ['connect.sid'], ['_ga=1', 'x=connect.sid='], ['connect.sid=1', 'a=1;connect.sid =1']],
  ])('with cookies is served as --%s-cookie says', async (kind, names, shared, personal) => {
    const flags = names.flatMap((name) => [`--${kind}-cookie`, name]);
    const { get, fill } = await site(counting, { flags, cookies: { [kind]: names } });
    await fill('/');
    const served = [];
    for (const Cookie of [...shared, ...personal])
      if (isEdgeHit(await get('/', { Cookie }))) served.push(Cookie);
    expect(served).toEqual(shared);
  });

  test('gets the page for their language, host and protocol', async () => {
    const names = ['accept-language', 'host', 'x-forwarded-host', 'x-forwarded-proto'];
    const page = (req, res) => res.send(names.filter((it) => req.headers[it] === 'x').join());
    const { fill } = await site((app) => app.get('/', page));
    expect((await fill('/')).text).toBe('');
    for (const name of names) expect((await fill('/', { [name]: 'x' })).text).toBe(name);
    expect((await fill('/')).text).toBe('');
  });

  test('does not wait for another if the page cannot be kept', async () => {
    const allHere = barrier(3);
    const page = async (req, res) => {
      if (req.headers['x-request-id']) await allHere();
      res.set('Cache-Control', 'no-store').send('own');
    };
    const { get } = await site((app) => app.get('/', page));
    await get('/');
    const all = await Promise.all(times(3, () => get('/', { 'X-Request-Id': '1' })));
    expect(all.map((res) => res.text)).toEqual(['own', 'own', 'own']);
  });

  test('cannot purge by way of a proxy', async () => {
    const { get, fill } = await site(counting, {
      flags: ['--allow', '10.0.0.0/8', '--allow', 'fd00::/8'],
    });
    await fill('/');
    const headers = { xkey: 'tagstamp', 'X-Forwarded-For': '203.0.113.9' };
    expect((await get('/', headers, { method: 'PURGE' })).status).toBe(403);
    expect(isEdgeHit(await get('/'))).toBe(true);
  });
});

test('a compressed page is kept, and reaches clients with and without gzip', async () => {
  const text = 'word '.repeat(1000);
  const { fill } = await site((app) => app.get('/', (_req, res) => res.send(text)), {
    compress: true,
  });
  expect(String(gunzipSync((await fill('/', { 'Accept-Encoding': 'gzip, br' })).body))).toBe(text);
  expect((await fill('/')).text).toBe(text);
});

test('a page with as many tags as fit, and a purge of as many keys, pass its limits', async () => {
  const tags = times(695, (index) => `item:${index}`);
  const { cache, get, fill } = await site(counting, { tags });
  const errors = record(cache, 'error');
  await fill('/');
  await cache.invalidate([...times(1500, String), 'item:694']);
  await until(async () => (await get('/')).text === '2');
  expect(errors).toEqual([]);
});

test('a CDN in front of Varnish is purged again after Varnish has been', async () => {
  const fastly = await Fastly.start();
  const { cache, gate, edge } = await site(counting, { outer: [fastly.cdn()] });
  cache.on('error', () => {});
  const get = () => fastly.get(edge, '/');
  await until(async () => (await get()).isHit);

  gate.isRefusing = true;
  await cache.invalidate('page');
  expect(await until(() => get().then((res) => !res.isHit && res.text))).toBe('1');
  // Longer than a repeat would otherwise take.
  await until(() => gate.refused >= 5);
  gate.isRefusing = false;
  await untilQuiet(cache);
  expect((await get()).text).toBe('2');
});

test('a CDN in front gets no old page after a soft purge, and no more than the rest of a lifetime', async () => {
  const cloudflare = await Cloudflare.start();
  const options = { outer: [cloudflare.cdn()], staleWhileRevalidate: '1h' };
  const { cache, get, fill } = await site(counting, options);
  await fill('/');
  const aged = await until(() => get('/').then((res) => res.headers.age > 1 && res));
  expect(aged.headers[cloudflare.control]).toMatch(
    /^max-age=863\d\d, stale-while-revalidate=3600$/,
  );

  await cache.invalidate('page', { soft: true });
  await until(() => valuesOf(cache, 'cdn_backlog')[0] > 0);
  await untilQuiet(cache);
  expect((await get('/')).headers[cloudflare.control]).toBe('no-store');
});

test('keys for a CDN in front do not exceed what Varnish takes', async () => {
  const options = { outer: [(await Fastly.start()).cdn()], tags: times(800, (it) => `item:${it}`) };
  const { get } = await site(counting, options);
  await get('/');
  const res = await get('/');
  expect([res.status, refusalOf(res)]).toEqual([200, 'too-many-tags']);
});

test('on a route without cdnTtl, HEAD and conditions reach the application', async () => {
  const seen = [];
  function page({ method, headers }, res) {
    seen.push([method, headers['if-none-match']]);
    res.send('page');
  }
  const { get } = await site((app) => app.get('/', page), { ttl: 0, cdnTtl: undefined });
  await get('/', {}, { method: 'HEAD' });
  const { etag } = (await get('/')).headers;
  expect((await get('/', { 'If-None-Match': etag })).status).toBe(304);
  expect(seen).toEqual([
    ['HEAD', undefined],
    ['GET', undefined],
    ['GET', etag],
  ]);
});

test('an address at which the application answers is reported', async () => {
  const app = express();
  const { port } = await serve(app);
  const cache = closedAfterTest(
    createCache({ cdn: varnish({ urls: [`http://127.0.0.1:${port}`] }) }),
  );
  const errors = record(cache, 'error');
  app.use(cache.express(), counter());
  await until(() => errors.length > 0);
  expect(errors[0].message).toContain('The application answered');
  expect(valuesOf(cache, 'cdn_up')).toEqual([0]);
});
