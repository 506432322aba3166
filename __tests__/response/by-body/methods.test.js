const { counting, onEachAdapter } = require('../../support/adapters');
const { bodyOf, echoing, outcomesOf, post, UNPARSED } = require('../../support/bodies');
const { compared } = require('../../support/comparisons');
const { outcome, outcomes } = require('../../support/http');
const { lookups, next, record, signal, times } = require('../../support/sync');

const READ = { ttl: 60, methods: ['POST'] };

onEachAdapter(({ site, makeStore }) => {
  const search = (client, body, headers) => post(client, body, { ...UNPARSED, ...headers });

  test('a POST is cached by its body', async () => {
    const { client } = await site(READ, echoing);
    const texts = [];
    for (const body of ['a', 'b', 'a', '', 'b', '']) texts.push((await search(client, body)).text);
    expect(texts).toEqual(['1 a', '2 b', '1 a', '3 ', '2 b', '3 ']);
  });

  test('a parsed body is cached too', async () => {
    const { client } = await site(READ, counting());
    const bodies = [{ q: 1 }, { q: 2 }, { q: 1 }];
    expect(await outcomesOf(client, bodies)).toEqual(['stored', 'stored', 'hit']);
  });

  test('without methods, a POST is a write', async () => {
    const { client } = await site({ ttl: 60 }, counting());
    await client.raw('/search');
    expect(await outcomesOf(client, [{}, {}])).toEqual(['method', 'method']);
    expect(outcome(await client.raw('/search'))).toBe('stored');
  });

  test('a GET and a POST share no entry, and the POST invalidates nothing', async () => {
    const { client, cache } = await site({ ...READ, invalidates: ['all'] }, counting());
    const invalidations = record(cache, 'invalidate');
    const texts = async () => [(await client.raw('/search')).text, (await search(client, '')).text];
    expect([await texts(), await texts()].flat()).toEqual(['1', '2', '1', '2']);
    expect(invalidations).toEqual([]);
  });

  test('a write to the path invalidates it', async () => {
    const { client } = await site(READ, counting());
    await post(client, {});
    await post(client, {}, {}, { method: 'PUT' });
    expect(await outcomesOf(client, [{}])).toEqual(['stored']);
  });

  test.each([
    ['Content-Type', 'application/octet-stream; v=2'],
    ['Content-Encoding', 'identity'],
  ])('%s is in the key', async (name, value) => {
    const { client } = await site({ ...READ, autoVary: false }, counting());
    await search(client, 'a');
    expect(outcome(await search(client, 'a', { [name]: value }))).toBe('stored');
  });

  test('a request with a credential shares only within its partition', async () => {
    const partition = (req) => req.headers.authorization?.match(/ann|bob/)?.[0];
    const { client } = await site({ ...READ, partition }, counting());
    const texts = [];
    for (const user of ['', 'ann', 'bob', 'eve', 'eve', 'ann', ''])
      texts.push((await search(client, 'a', user && { Authorization: user })).text);
    expect(texts).toEqual(['1', '2', '3', '4', '5', '2', '1']);
  });

  test('a body at maxRequestBytes is cached, and a longer one reaches the handler whole', async () => {
    const { client } = await site({ ...READ, maxRequestBytes: 200_000 }, echoing);
    const [fits, long] = ['x'.repeat(200_000), 'x'.repeat(200_001)];
    expect(await outcomesOf(client, [fits, fits], UNPARSED)).toEqual(['stored', 'hit']);
    const res = await search(client, long);
    expect([outcome(res), res.text]).toEqual(['request-body', `2 ${long}`]);
  });

  test.each([
    [{ 'If-None-Match': '*' }, 'precondition'],
    [{ Range: 'bytes=0-0' }, 'range'],
  ])('%j is for the handler', async (headers, reason) => {
    const { client } = await site(READ, counting());
    await search(client, 'a');
    const res = await search(client, 'a', headers);
    expect([res.status, res.text, outcome(res)]).toEqual([200, '2', reason]);
  });

  test('a stale entry is not revalidated, since a POST would answer 412', async () => {
    const { client } = await site(READ, counting({ ETag: '"1"', 'Cache-Control': 'max-age=0' }));
    expect(outcome(await search(client, 'a'))).toBe('expired');
  });

  test.each([
    [{}, 'hit'],
    [{ Location: '/made' }, 'status'],
  ])('a 201 with the headers %j gives %s', async (headers, second) => {
    const { client } = await site(READ, counting(headers, 201));
    expect((await outcomesOf(client, [{}, {}]))[1]).toBe(second);
  });

  test('requests with one body wait for one rendering', async () => {
    const [store, go] = [makeStore(), signal()];
    const all = lookups(store, 6);
    const { client, runs } = await site({ ...READ, store }, async (req) => {
      await go;
      return { body: String(await bodyOf(req)) };
    });
    const responses = Promise.all(times(6, (index) => search(client, `${index % 2}`)));
    await all.then(go.fire);
    expect((await responses).map((it) => it.text).join('')).toBe('010101');
    expect(runs()).toBe(2);
  });

  test('a background refresh has the body', async () => {
    const options = { ...READ, tags: ['t'], staleWhileRevalidate: 60 };
    const { client, cache } = await site(options, echoing);
    await Promise.all([next(cache, 'store'), search(client, 'é')]);
    await cache.invalidate('t', { soft: true });
    const [, stale] = await Promise.all([next(cache, 'store'), search(client, 'é')]);
    expect([stale.text, (await search(client, 'é')).text]).toEqual(['1 é', '2 é']);
  });

  test('staleIfError hides a failure', async () => {
    const options = { ...READ, tags: ['t'], staleIfError: 60 };
    const { client, cache } = await site(options, (_req, _res, { run }) =>
      run === 1 ? { body: 'good' } : { status: 503, body: 'bad' },
    );
    await post(client, {});
    await cache.invalidate('t', { soft: true });
    expect((await post(client, {})).text).toBe('good');
  });

  test.each([{ verify: 1 }, { dryRun: true }])('%j compares for the same body', async (policy) => {
    const { client, cache } = await site({ ...READ, ...policy }, async (req) => ({
      body: String(await bodyOf(req)),
    }));
    await Promise.all([next(cache, 'store'), search(client, 'a')]);
    await search(client, 'a');
    expect(await compared(cache, 1)).toEqual({ match: 1 });
  });

  test('no event, key or report holds the body', async () => {
    const store = makeStore();
    const lookup = jest.spyOn(store, 'lookup');
    const { client, cache } = await site({ ...READ, store }, counting());
    const events = ['hit', 'miss', 'store'].map((name) => record(cache, name));
    await outcomesOf(client, [{ pin: 'sesame' }, { pin: 'sesame' }]);
    const keys = lookup.mock.calls.map(([key]) => key.primary);
    expect(events[0]).toMatchObject([{ method: 'POST', url: '/search' }]);
    expect(JSON.stringify([events, keys, cache.report()])).not.toContain('sesame');
  });

  test('a strategy without methods still writes', async () => {
    const strategies = { search: { route: '/search', methods: ['POST'] } };
    const { client } = await site({ ttl: 60, strategies }, counting());
    await outcomes(client, '/posts');
    expect(outcome(await post(client, {}, {}, { path: '/posts' }))).toBe('method');
    expect(await outcomes(client, '/posts')).toEqual(['stored', 'hit']);
    expect(await outcomesOf(client, [{}, {}])).toEqual(['stored', 'hit']);
  });
});
