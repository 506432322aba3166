// Which responses get a lifetime at a CDN, on every adapter.
const { setTimeout: sleep } = require('node:timers/promises');
const Koa = require('koa');
const { counting, onEachAdapter } = require('../support/adapters');
const { Cloudflare, Fastly } = require('../support/cdn/stand-ins');
const { refusalOf, untilUp } = require('../support/cdn/state');
const { serve } = require('../support/http');
const { inMemory } = require('../support/matrix');
const { times } = require('../support/sync');

const NO_STORE = 'no-store, max-age=0';

onEachAdapter(({ site: plainSite, adapter }) => {
  /** `hit(headers)` resolves with the second response to a request. */
  async function site(options, handler = counting(), upstream = undefined) {
    const [fastly, cloudflare] = [await Fastly.start(), await Cloudflare.start()];
    const cdn = [fastly.cdn(), cloudflare.cdn()];
    const made = await plainSite({ ttl: '1y', cdnTtl: '1d', cdn, ...options }, handler, upstream);
    await untilUp(made.cache);
    const get = (headers) => made.client.raw('/', headers);
    return { ...made, fastly, cloudflare, get, hit: (it) => get(it).then(() => get(it)) };
  }

  const controls = ({ headers }) => [
    headers['surrogate-control'],
    headers['cloudflare-cdn-cache-control'],
  ];
  const DAY = ['max-age=86400', 'max-age=86400'];
  const NONE = [NO_STORE, 'no-store'];

  function expectRefused(res, reason) {
    expect([refusalOf(res), ...controls(res)]).toEqual([reason, ...NONE]);
  }

  test('a hit gets a lifetime and keys, and the miss before it neither', async () => {
    const { get, fastly, cloudflare, cache } = await site({ tags: ['user:ann@example.com'] });
    const [miss, hit] = [await get(), await get()];
    expect(controls(miss)).toEqual(['max-age=0', 'no-store']);
    expect(miss.headers['surrogate-key']).toBeUndefined();

    expect([refusalOf(hit), ...controls(hit)]).toEqual([undefined, ...DAY]);
    expect(hit.headers['surrogate-key']).toMatch(/^tagstamp( [\da-f]{10}){3,}$/);
    expect(cloudflare.keysOf(hit.headers)).toEqual(fastly.keysOf(hit.headers));
    expect(hit.headers['cache-control']).toBeUndefined();
    expect(cache.metrics()).toContain('tagstamp_cdn_hits_total{result="offered"} 1');
  });

  test('without cdnTtl, a CDN is told to keep nothing, whatever Cache-Control says', async () => {
    const handler = counting({ 'Cache-Control': 'public, s-maxage=600' });
    const { hit } = await site({ cdnTtl: undefined }, handler);
    expectRefused(await hit(), undefined);
  });

  test("without cdnTtl, the application's own header for a CDN stays", async () => {
    const { hit } = await site({ cdnTtl: 0 }, counting({ 'Surrogate-Control': 'max-age=5' }));
    expect(controls(await hit())).toEqual(['max-age=5', 'no-store']);
  });

  test("the lifetime ends with the entry's, and has its stale windows", async () => {
    const { hit } = await site({ ttl: '100s', staleWhileRevalidate: '5s', staleIfError: '1h' });
    for (const control of controls(await hit()))
      expect(control).toMatch(
        /^max-age=(100|[7-9]\d), stale-while-revalidate=5, stale-if-error=3600$/,
      );
  });

  test("an old entry's Age does not use the lifetime up", async () => {
    const { hit } = await site({}, counting({ Age: '100000' }));
    const res = await hit();
    expect([res.headers.age, ...controls(res)]).toEqual(['0', ...DAY]);
  });

  test('Age stays if browsers count from it', async () => {
    const headers = { Age: '100000', 'Cache-Control': 'max-age=900000' };
    const res = await (await site({}, counting(headers))).hit();
    const age = Number(res.headers.age);
    expect(age).toBeGreaterThanOrEqual(100_000);
    expect(res.headers['cache-control']).toBe('max-age=900000');
    expect(controls(res)).toEqual([`max-age=${86_400 + age}`, 'max-age=86400']);
  });

  test.each([
    ['partition', { partition: () => 'ann' }, {}],
    ['variant', { variant: () => undefined }, {}],
    ['credential', {}, { Cookie: 'sid=1' }],
    ['credential', {}, { Authorization: 'Bearer 1' }],
    ['credential', {}, { 'X-Access-Token': '1' }],
  ])('%s keeps a hit from every CDN: %j %j', async (reason, options, headers) => {
    const { hit } = await site(options, counting({ 'Cache-Control': 'public, max-age=600' }));
    expectRefused(await hit(headers), reason);
  });

  test("a partition's miss is not to be kept either", async () => {
    const { get } = await site({ partition: () => 'ann' });
    expect(controls(await get())).toEqual(NONE);
  });

  test('a response that is not stored is not to be kept', async () => {
    const { hit } = await site({}, counting({}, 404));
    expectRefused(await hit(), undefined);
  });

  test('an ignored cookie does not count', async () => {
    const { hit } = await site({ cookies: { ignore: ['_ga'] } });
    expect(controls(await hit({ Cookie: '_ga=1' }))).toEqual(DAY);
  });

  test.each([
    ['Set-Cookie', '_ga=1'],
    ['X-CSRF-Token', 'abc'],
  ])('%s from a hook that runs as the head leaves takes the lifetime back', async (name, value) => {
    let isHit = false;
    const upstream = (_req, res) => {
      if (isHit) require('on-headers')(res, () => res.setHeader(name, value));
    };
    const { get } = await site({ cookies: { ignore: ['_ga'] } }, counting(), upstream);
    await get();
    isHit = true;
    expectRefused(await get(), 'personal');
  });

  test.each([
    [{ 'Cache-Control': 'private' }],
    [{ 'Cache-Control': 'no-store' }],
    [{ 'CDN-Cache-Control': 'no-store' }],
  ])('%j is obeyed, even under override', async (headers) => {
    const { hit } = await site({ override: true }, counting(headers));
    expectRefused(await hit(), 'no-store');
  });

  test("the policy's no-store is for browsers alone", async () => {
    const res = await (await site({ cacheControl: 'no-store' })).hit();
    expect([res.headers['cache-control'], ...controls(res)]).toEqual(['no-store', ...DAY]);
  });

  describe('a request header', () => {
    const language = (req) => req.headers['accept-language'];
    const READERS = {
      'the handler has read': [{}, (req) => ({ body: `in ${language(req)}` })],
      'the response names': [{}, counting({ Vary: 'Accept-Language' })],
      'the policy names': [{ vary: ['Accept-Language'] }],
      'a callback has read': [{ bypass: (req) => language(req) === 'tlh' }],
      'earlier middleware has read': [{}, counting(), language],
    };

    test.each(Object.keys(READERS))('that %s selects the page at the edge', async (reader) => {
      const res = await (await site(...READERS[reader])).hit();
      expect(res.headers.vary.toLowerCase()).toContain('accept-language');
      // Cloudflare ignores Vary.
      expect([refusalOf(res), ...controls(res)]).toEqual(['vary', 'max-age=86400', 'no-store']);
    });

    test.each([
      ['a spread', {}, (req) => ({ ...req.headers })],
      [
        'Fetch',
        {},
        (req) => new Headers(Object.entries(req.headers).filter(([it]) => it[0] !== ':')),
      ],
      ['its raw lines', {}, (req) => [...req.rawHeaders]],
      ['structuredClone', {}, (req) => structuredClone(req.headers)],
      ['anything, without autoVary', { autoVary: false }, () => {}],
    ])('that is custom selects it if middleware has copied by %s', async (_how, options, copy) => {
      const res = await (await site(options, counting(), copy)).hit({ 'X-Role': 'staff' });
      expect(res.headers.vary).toMatch(/^x-role, /);
      expect(res.headers['cache-status']).toMatch(/; cdn=vary; cdn-header="x-role"$/);
    });

    test('that CORS or compression has read keeps no page from Cloudflare', async () => {
      const read = ({ headers }) => [headers.origin, headers['x-no-compression']];
      expect(controls(await (await site({}, counting(), read)).hit())).toEqual(DAY);
    });

    test.each([
      ['x-forwarded-for', '203.0.113.9'],
      ['cookie', 'lang=de'],
    ])(
      '%s keeps a page whose language middleware has chosen from every CDN',
      async (name, value) => {
        const choose = (req, res) =>
          res.setHeader('Content-Language', req.headers[name] ? 'de' : 'en');
        const { hit } = await site({ cookies: { only: ['sid'] } }, counting(), choose);
        expectRefused(await hit({ [name]: value }), 'variant');
      },
    );

    test('with an address that only a logger has read keeps no page out', async () => {
      const { hit } = await site({}, counting(), (req) => req.headers['x-forwarded-for']);
      expect(controls(await hit({ 'X-Forwarded-For': '203.0.113.9' }))).toEqual(DAY);
    });

    test('in autoVary.ignore selects nothing', async () => {
      const { hit } = await site(
        { autoVary: { ignore: ['accept-language'] } },
        counting(),
        language,
      );
      expect(controls(await hit())).toEqual(DAY);
    });

    test('that middleware has made up keeps the page from every CDN', async () => {
      const locate = (req) => void (req.headers['x-country'] = 'NZ');
      const { hit } = await site({ vary: ['X-Country'] }, counting(), locate);
      expectRefused(await hit(), 'vary');
    });

    test('that nothing has read selects nothing', async () => {
      const res = await (
        await site()
      ).hit({ Accept: 'text/html', 'User-Agent': 'a', 'X-Other': '1' });
      expect(res.headers.vary).toBe(
        'authorization, x-api-key, cookie, x-forwarded-host, x-forwarded-proto',
      );
      expect(controls(res)).toEqual(DAY);
    });
  });

  test('a visitor who is signed in does not get the anonymous page from Fastly', async () => {
    const { fastly, client } = await site({}, (req) => ({ body: req.headers.cookie ?? 'nobody' }));
    for (const isHit of [false, false, true])
      expect(await fastly.get(client, '/')).toEqual({ text: 'nobody', isHit });
    for (const cookie of ['ann', 'bob', 'ann'])
      expect(await fastly.get(client, '/', { cookie })).toEqual({ text: cookie, isHit: false });
  });

  test('a 304 has no lifetime, so a CDN that revalidates gets the page', async () => {
    const { get, hit } = await site();
    const condition = { 'If-None-Match': (await hit()).headers.etag };
    const [browsers, cdns] = [await get(condition), await get({ ...condition, 'CDN-Loop': 'a' })];
    expect([browsers.status, ...controls(browsers)]).toEqual([304, ...NONE]);
    expect([cdns.status, cdns.text, ...controls(cdns)]).toEqual([200, '1', ...DAY]);
  });

  test('a stale hit has none', async () => {
    const { get, cache } = await site({ tags: ['a'], staleWhileRevalidate: '1h' });
    await get();
    await cache.invalidate('a', { soft: true });
    const res = await get();
    expect([res.text, ...controls(res)]).toEqual(['1', 'max-age=0', 'no-store']);
  });

  test('a page with more tags than a header holds has none', async () => {
    const tags = times(999, (index) => `product:${index}`);
    expectRefused(await (await site({ tags })).hit(), 'too-many-tags');
  });

  if (!/Koa/.test(adapter)) return;

  async function hitBehind(upstream, headers) {
    const { cache } = await site();
    const app = new Koa({ proxy: true }).use(upstream).use(cache.koa());
    const client = await serve(app.use((ctx) => void (ctx.body = { page: 1 })).callback());
    await client.raw('/own', headers);
    return client.raw('/own', headers);
  }

  test('a hit that middleware holds up has none', async () => {
    expectRefused(await hitBehind((_ctx, next) => next().then(() => sleep(1100))), 'late');
  });

  test("a hit to which middleware has added the visitor's address has none", async () => {
    const wrap = (ctx, next) => next().then(() => (ctx.body = { data: ctx.body, you: ctx.ip }));
    expectRefused(await hitBehind(wrap, { 'X-Forwarded-For': '203.0.113.9' }), 'variant');
  });
}, inMemory);
