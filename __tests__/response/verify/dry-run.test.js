const { Readable } = require('node:stream');
const { createCache } = require('tagstamp');
const { counting, onEachAdapter } = require('../../support/adapters');
const { tagstamp } = require('../../support/cli');
const { compared, comparisons } = require('../../support/comparisons');
const { thrownBy } = require('../../support/errors');
const { outcome, outcomes, serve } = require('../../support/http');
const { closedAfterTest, counter, inMemory, onEachStack } = require('../../support/matrix');
const { ownOptions } = require('../../support/redis/hooks');
const { barrier, next, record, times } = require('../../support/sync');

const DRY_RUN = { ttl: '1h', dryRun: true };
const HOST = { Host: 'shop.example' };
const LONG = 'A page that is long enough to compress. '.repeat(50);

onEachAdapter(({ site, makeStore, redis }) => {
  test('the client gets what it would get without the cache', async () => {
    const handler = (req) => {
      const headers = { 'Content-Type': 'text/plain', ETag: '"1"' };
      if (req.headers['if-none-match'] === '"1"') return { status: 304, headers };
      return { headers, body: req.url === '/stream' ? Readable.from([LONG, LONG]) : LONG };
    };
    const dry = await site({ ...DRY_RUN, compress: true, cacheControl: 'max-age=60' }, handler);
    const off = await site({ bypass: true }, handler);
    const seen = ({ status, headers, text }) => [
      ...[status, text],
      { ...headers, date: undefined, 'cache-status': undefined },
    ];
    const stores = record(dry.cache, 'store');

    for (const path of ['/', '/stream']) {
      const requests = [
        [{ 'If-None-Match': '"1"' }],
        [{ Cookie: 'id=ann' }],
        [{ 'Accept-Encoding': 'gzip' }],
        [{ 'Accept-Encoding': 'gzip' }],
        [{ 'If-None-Match': '"1"' }],
        [{ Range: 'bytes=0-9' }],
        [{}, { method: 'HEAD' }],
      ];
      for (const request of requests) {
        const res = await dry.client.raw(path, ...request);
        expect(outcome(res)).toBe('dry-run');
        expect(seen(res)).toEqual(seen(await off.client.raw(path, ...request)));
      }
    }
    expect(dry.runs()).toBe(off.runs());
    expect(stores).not.toEqual([]);
    expect(comparisons(dry.cache).mismatch).toBeUndefined();
  });

  test('what was found wrong is counted, and is not served once the dry run is over', async () => {
    const shared = ownOptions();
    const store = makeStore(redis && shared);
    const strategies = { right: { route: '/right' }, wrong: { route: '/wrong' } };
    const handler = (req, _res, { run }) => ({ body: req.url === '/wrong' ? `run ${run}` : 'ok' });
    const { cache, client } = await site({ ...DRY_RUN, strategies, store }, handler);
    const live = await site(
      { ttl: '1h', strategies, store: redis ? makeStore(shared) : store },
      () => ({ body: 'live' }),
    );

    await outcomes(client, '/wrong', HOST, 3);
    await outcomes(client, '/right', HOST, 4);
    await compared(cache, 5);
    expect(cache.metrics().split('\n')).toEqual(
      expect.arrayContaining([
        'tagstamp_requests_total{outcome="miss",strategy="right",reason="stored"} 1',
        'tagstamp_requests_total{outcome="miss",strategy="right",reason="dry-run"} 3',
        'tagstamp_requests_total{outcome="miss",strategy="wrong",reason="dry-run"} 2',
        'tagstamp_comparisons_total{mode="dry-run",strategy="right",result="match"} 3',
        'tagstamp_comparisons_total{mode="dry-run",strategy="right",result="mismatch"} 0',
        'tagstamp_comparisons_total{mode="dry-run",strategy="wrong",result="mismatch"} 2',
      ]),
    );
    expect(cache.stats()).toEqual({ hits: 0, misses: 7, bypasses: 0, errors: 0 });
    expect((await live.client.raw('/right', HOST)).text).toBe('ok');
    expect((await live.client.raw('/wrong', HOST)).text).toBe('live');
  });

  test('a stale entry is not served, revalidated, or put in place of an error', async () => {
    const conditions = [];
    const windows = { staleWhileRevalidate: '1h', staleIfError: '1h' };
    const headers = { 'Cache-Control': 'max-age=1', Age: '5', ETag: '"1"' };
    const { cache, client } = await site({ ...DRY_RUN, ...windows }, (req, res, info) => {
      conditions.push(req.headers['if-none-match']);
      return counting(headers, info.run === 3 ? 503 : 200)(req, res, info);
    });
    for (const expected of ['200 1', '200 2', '503 3']) {
      const { status, text } = await client.raw('/');
      expect(`${status} ${text}`).toBe(expected);
    }
    expect(conditions).toEqual([undefined, undefined, undefined]);
    // These would have been stale hits, which may differ.
    expect(comparisons(cache)).toEqual({ inconclusive: 2 });
  });
});

onEachStack(({ site }) => {
  test('simultaneous requests do not wait for each other', async () => {
    const allRunning = barrier(3);
    const { client } = await site({ ...DRY_RUN, waitTimeout: '1h' }, (app) =>
      app.use((_req, res) => void allRunning().then(() => res.send('page'))),
    );
    const responses = await Promise.all(times(3, () => client.raw('/')));
    expect(responses.map(outcome)).toEqual(['dry-run', 'dry-run', 'dry-run']);
  });

  test('invalidations and writes work, so a page that is invalidated is never wrong', async () => {
    let price = 24;
    const { cache, client } = await site({ ...DRY_RUN, tags: ['price'] }, (app) => {
      app.get('/', (_req, res) => res.json(price));
      app.put('/', (_req, res) => res.json(++price));
    });
    await outcomes(client, '/');
    await compared(cache, 1);
    price = 19;
    await cache.invalidate('price');
    await outcomes(client, '/');
    await compared(cache, 2);
    await client.raw('/', {}, { method: 'PUT' });
    await outcomes(client, '/');
    expect(await compared(cache, 3)).toEqual({ match: 3 });
  });

  test('a wrong entry is reported once, and counted for each request', async () => {
    const { cache, client } = await site(DRY_RUN, (app) => app.use(counter()));
    const mismatches = record(cache, 'mismatch');
    await outcomes(client, '/');
    await compared(cache, 1);
    await outcomes(client, '/');
    expect(await compared(cache, 3)).toEqual({ mismatch: 3 });
    expect(mismatches).toMatchObject([{ url: '/', difference: 'body', headerNames: ['etag'] }]);
  });
});

onEachStack(({ site }) => {
  test('the metrics give the reason why a request would not have been cached', async () => {
    const { cache, client } = await site(DRY_RUN, (app) => {
      app.get('/log-in', (_req, res) => res.cookie('id', 'ann').send('hello'));
      app.use(counter());
    });
    await client.raw('/', { Cookie: 'id=ann' });
    await client.raw('/log-in');
    expect(cache.metrics()).toContain('{outcome="bypass",strategy="",reason="cookie"} 1\n');
    expect(cache.metrics()).toContain('{outcome="miss",strategy="",reason="set-cookie"} 1\n');
  });

  test('no request is sent in the background', async () => {
    const policy = { ...DRY_RUN, verify: 1, query: { ignore: ['utm_*'] } };
    const urls = [];
    const { cache, client } = await site(policy, (app) =>
      app.use((req, res) => res.json(urls.push(req.url) > 0)),
    );
    await outcomes(client, '/?utm_id=1', {}, 3);
    await outcomes(client, '/other');
    await compared(cache, 1);
    expect(urls).toEqual([...times(3, () => '/?utm_id=1'), '/other', '/other']);
  });

  test('one strategy can be tried while the others are on', async () => {
    const strategies = { trial: { route: '/trial', dryRun: true } };
    const { cache, client } = await site({ ttl: '1h', strategies }, (app) => app.use(counter()));
    const mismatch = next(cache, 'mismatch');
    expect(await outcomes(client, '/trial')).toEqual(['dry-run', 'dry-run']);
    expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
    expect((await mismatch).strategy).toBe('trial');
  });
}, inMemory);

test('`tagstamp check` says that it is a dry run', async () => {
  const cache = closedAfterTest(createCache(DRY_RUN));
  const { port } = await serve(cache.wrap((_req, res) => res.end('page')));
  const { out } = await tagstamp(['check', `http://127.0.0.1:${port}/`]);
  expect(out).toContain('The handler answered. The policy has dryRun.');
});

test.each(['true', 1, null])('createCache refuses dryRun: %p', (dryRun) => {
  expect(thrownBy(() => createCache({ dryRun }))).toMatchObject({
    code: 'TAGSTAMP_INVALID_OPTION',
    message: expect.stringMatching(/^dryRun is .* It must be true or false/),
  });
});
