// However often a URL has been hit, each request is judged by its own headers and policy.
const serverless = require('serverless-http');
const { createCache } = require('tagstamp');
const { counting, onEachAdapter } = require('../../support/adapters');
const { outcome, outcomes, serve } = require('../../support/http');
const { closedAfterTest, counter, onEachStack } = require('../../support/matrix');
const { record, times } = require('../../support/sync');

afterEach(() => jest.restoreAllMocks());

/** Stores a page, and hits it twice. */
async function warm(client, path = '/', headers = {}) {
  expect((await outcomes(client, path, headers, 3)).slice(1)).toEqual(['hit', 'hit']);
}

onEachAdapter(({ site }) => {
  /** Does to a request, before the cache, what its `X-Do` header says. */
  function upstream(req, res) {
    const action = req.headers['x-do'];
    if (action === 'public') res.setHeader('Cache-Control', 'public, max-age=60');
    if (action === 'type') res.setHeader('X-Own', 'upstream');
    if (action === 'rewrite') [req.originalUrl, req.url] = [req.url, '/other'];
    if (action === 'hide') delete req.headers.authorization;
  }

  const REQUESTS = [
    ...[{ Host: 'b.example' }, { 'X-Forwarded-Host': 'b' }, { 'X-Forwarded-Proto': 'https' }],
    ...[
      { Authorization: 'Bearer a' },
      { 'X-API-Key': 'a' },
      { Cookie: 'id=a' },
      { Cookie: '_ga=1' },
    ],
    ...['public', 'type', 'rewrite'].map((action) => ({ 'X-Do': action })),
    { 'X-Do': 'hide', Authorization: 'Bearer a' },
    ...[{ 'X-Language': 'fr' }, { 'X-Language': 'de' }, { 'X-Language': 'fr' }],
    ...[{ 'If-None-Match': '"v1"' }, { 'If-Match': '"v1"' }, { Range: 'bytes=0-0' }],
  ]
    .map((headers) => [headers])
    .concat([[{}, { method: 'HEAD' }]], [[{ 'Content-Length': 1 }, { body: 'x' }]])
    .concat([[{}, { method: 'OPTIONS' }]], [[{}, { method: 'POST' }]], [[{}]]);

  test('after repeated hits, each request gets the same answer with a policy callback as without', async () => {
    async function play(policy) {
      const options = { ttl: '1h', cookies: { ignore: ['_ga'] }, ...policy };
      const page = counting({ Vary: 'X-Language', ETag: '"v1"', 'X-Own': 'handler' });
      const { client, cache } = await site(options, page, upstream);
      const hits = record(cache, 'hit');
      const seen = [];
      for (const request of REQUESTS) {
        await warm(client);
        const res = await client.raw('/', ...request);
        const { date, age, 'cache-status': status, ...headers } = res.headers;
        seen.push([request, res.status, outcome(res), res.text, headers]);
      }
      return { seen, hits, stats: cache.stats() };
    }
    // With a callback, nothing that was decided for one request can be reused for the next.
    expect(await play({})).toEqual(await play({ bypass: () => false }));
  });

  const isMarked = (req) => req.headers['x-mark'];
  test.each([
    ['bypass', { bypass: isMarked }],
    ['partition', { partition: isMarked }],
    ['refresh', { refresh: isMarked }],
    ['vary', { vary: ['X-Mark'] }],
    ['match', { strategies: { marked: { match: isMarked } } }],
    ['match on a route', { strategies: { a: { route: '/', match: isMarked }, b: { route: '/' } } }],
  ])('`%s` applies after repeated hits', async (_name, policy) => {
    const { client } = await site({ ttl: 60, ...policy }, counting());
    await warm(client);
    expect((await client.raw('/', { 'X-Mark': 'a' })).text).toBe('2');
  });

  test('`cacheControl` is sent on repeated hits', async () => {
    const { client } = await site({ ttl: 60, cacheControl: 'max-age=5' }, counting());
    await warm(client);
    expect((await client.raw('/')).headers['cache-control']).toBe('max-age=5');
  });

  test.each([
    ['an invalidation', (cache) => cache.invalidate('page')],
    ['a soft invalidation', (cache) => cache.invalidate('page', { soft: true })],
    ['clear()', (cache) => cache.clear()],
  ])('%s is seen at once', async (_name, change) => {
    const { client, cache } = await site({ ttl: 60, tags: ['page'] }, counting());
    for (const run of [1, 2]) {
      await warm(client);
      await change(cache);
      expect((await client.raw('/')).text).toBe(String(run + 1));
    }
  });

  test.each([128, 256])('each of %i bytes arrives, however often it is sent', async (count) => {
    const body = Buffer.from(times(count, (byte) => byte));
    const { client } = await site({ ttl: 60 }, () => ({ body }));
    await warm(client);
    const all = await Promise.all(times(80, () => client.raw('/')));
    expect(all.map((res) => res.body)).toEqual(times(80, () => body));
  });
});

onEachStack(({ start }) => {
  test('two routes for one URL keep their own entries', async () => {
    const { client } = await start({ ttl: 60 }, (app, cache) => {
      const cached = cache.express();
      const onlyStaff = (req, _res, next) => next(req.headers['x-staff'] ? undefined : 'route');
      app.get('/', onlyStaff, cached, (_req, res) => res.send('staff'));
      app.get('/', cached, (_req, res) => res.send('public'));
    });
    await warm(client, '/', { 'X-Staff': 'yes' });
    expect((await client.raw('/')).text).toBe('public');
  });

  test('two middlewares for one URL keep their own entries', async () => {
    const { client } = await start({ ttl: 60 }, (app, cache) => {
      const [staff, others] = [cache.express(), cache.express()];
      app.use((req, res, next) => (req.headers['x-staff'] ? staff : others)(req, res, next));
      app.use(counter());
    });
    await warm(client, '/', { 'X-Staff': 'yes' });
    expect((await client.raw('/')).text).toBe('2');
  });

  test("an outer middleware's partition keeps visitors apart", async () => {
    const { client } = await start({ ttl: 60 }, (app, cache) => {
      const outer = cache.express({ partition: (req) => req.headers['x-user'] });
      app.use((req, res, next) => (req.headers['x-user'] ? outer(req, res, next) : next()));
      app.use(cache.express(), counter());
    });
    await warm(client);
    await warm(client, '/', { 'X-User': 'ann' });
    expect((await client.raw('/')).text).toBe('1');
    expect((await client.raw('/', { 'X-User': 'bob' })).text).toBe('3');
  });
});

test.each(['Zoe', 'Zoë €5'])('a serverless adapter gets %j, however often', async (text) => {
  // All within one second.
  jest.spyOn(Date, 'now').mockReturnValue(Date.now());
  const cache = closedAfterTest(createCache({ ttl: 60 }));
  const handler = serverless(cache.wrap((_req, res) => res.end(text)));
  for (let count = 0; count < 40; count++) {
    const event = { httpMethod: 'GET', path: '/', headers: { host: 'a' }, requestContext: {} };
    expect((await handler(event, {})).body).toBe(text);
  }
  expect(cache.stats().hits).toBe(39);
});

test('Age grows between hits, and the entry expires', async () => {
  let now = Date.now();
  jest.spyOn(Date, 'now').mockImplementation(() => now);
  const cache = closedAfterTest(createCache({ ttl: 60 }));
  const client = await serve(cache.wrap((_req, res) => res.end('page')));
  await warm(client);
  now += 30_500;
  expect((await client.raw('/')).headers).toMatchObject({
    age: '30',
    'cache-status': 'tagstamp; hit; ttl=30',
  });
  now += 31_000;
  expect(outcome(await client.raw('/'))).toBe('stored');
});
