const { readFileSync } = require('node:fs');
const { outcome, outcomes } = require('../../support/http');
const { counter, onEachStack } = require('../../support/matrix');
const { next, record } = require('../../support/sync');

const MODIFIED = 'Wed, 01 Jan 2025 00:00:00 GMT';
const FILE = readFileSync(__filename, 'utf8');

onEachStack(({ site }) => {
  const validated = () =>
    site({ ttl: 60 }, (app) => app.all('/', counter({ ETag: '"v1"', 'Last-Modified': MODIFIED })));

  test.each([
    ['HEAD', {}, 200],
    ['OPTIONS', {}, 200],
    ['GET', { Range: 'bytes=0-3' }, 206],
    ['GET', { Range: 'bytes=999999-' }, 416],
    ['GET', { 'If-None-Match': '"file"' }, 304],
    ['GET', { 'If-Match': '"other"' }, 412],
  ])('a cold %s with %j leaves the full response for a GET', async (method, headers, status) => {
    const { client, cache } = await site({}, (app) =>
      app.get('/', (_req, res) => res.set('ETag', '"file"').sendFile(__filename, SEND_OPTIONS)),
    );
    const stored = next(cache, 'store');
    expect((await client.raw('/', headers, { method })).status).toBe(status);
    const first = await client.raw('/');
    await stored;
    const second = await client.raw('/');
    expect([first.status, first.text]).toEqual([200, FILE]);
    expect([second.status, second.text, outcome(second)]).toEqual([200, FILE, 'hit']);
    expect((await client.raw('/', headers, { method })).status).toBe(status);
  });

  test.each([
    ['websocket', 'upgrade'],
    ['h2c', 'hit'],
  ])('a request to upgrade to %s is: %s', async (Upgrade, expected) => {
    const { client } = await validated();
    await client.raw('/');
    expect(outcome(await client.raw('/', { Connection: 'Upgrade', Upgrade }))).toBe(expected);
  });

  test("HEAD is answered from the GET's entry", async () => {
    const { client } = await validated();
    const head = () => client.raw('/', {}, { method: 'HEAD' });
    expect(outcome(await head())).toBe('head');
    const { headers } = await client.raw('/');
    const res = await head();
    expect([outcome(res), res.text]).toEqual(['hit', '']);
    expect(res.headers).toMatchObject({
      'content-length': '1',
      'content-type': headers['content-type'],
    });
  });

  test.each([
    [{ 'If-None-Match': '"v1"' }, 304],
    [{ 'If-None-Match': '"v0", W/"v1"' }, 304],
    [{ 'If-None-Match': '*' }, 304],
    [{ 'If-Modified-Since': MODIFIED }, 304],
    [{ 'If-None-Match': '"v0"' }, 200],
    [{ 'If-None-Match': '"v0"', 'If-Modified-Since': MODIFIED }, 200],
    [{ 'If-Modified-Since': 'Tue, 31 Dec 2024 00:00:00 GMT' }, 200],
    [{ 'Cache-Control': 'no-cache', Pragma: 'no-cache' }, 200],
  ])('a hit answers %j with %i', async (headers, status) => {
    const { client } = await validated();
    await client.raw('/');
    const res = await client.raw('/', headers);
    expect([outcome(res), res.status, res.headers.etag]).toEqual(['hit', status, '"v1"']);
    expect([res.text, 'content-type' in res.headers]).toEqual(
      status === 200 ? ['1', true] : ['', false],
    );
  });

  test.each([
    ['method', '/', {}, { method: 'OPTIONS' }],
    ['request-body', '/', { 'Content-Length': 2 }, { body: '{}' }],
    ['request-body', '/', { 'Transfer-Encoding': 'chunked' }, { body: '{}' }],
    ['precondition', '/', { 'If-Unmodified-Since': MODIFIED }],
    ['url', '/#part'],
    ['url', 'http://shop.example/'],
  ])('a request is left to the application for its %s: %s %j', async (reason, ...request) => {
    const { client } = await validated();
    await client.raw('/');
    const res = await client.raw(...request);
    expect([outcome(res), res.text]).toEqual([reason, '2']);
    expect((await client.raw('/')).text).toBe('1');
  });

  test("a path that cannot be decoded gets the framework's 400, and is no error of the cache", async () => {
    const strategies = { item: { route: '/:id', ttl: 60 } };
    const { client, cache } = await site({ strategies }, (app) => app.get('/:id', counter()));
    const errors = record(cache, 'error');
    const res = await client.raw('/%E0%A4%A');
    expect([res.status, outcome(res), errors]).toEqual([400, 'url', []]);
  });

  test('a failure is not stored', async () => {
    let runs = 0;
    const { client } = await site({ ttl: 60 }, (app) =>
      app.get('/', (_req, res, next) => (++runs === 1 ? next(new Error('boom')) : res.send('ok'))),
    );
    await client
      .request('get', '/')
      .expect(500)
      .expect('Cache-Status', /detail=status/);
    await client.request('get', '/').expect(200, 'ok');
  });

  test('a 404 listed in statuses replays as 404, also to a conditional request', async () => {
    const { client } = await site({ ttl: 60, statuses: [404] }, (app) => app.get('/', counter()));
    const miss = await client.raw('/missing');
    const hit = await client.raw('/missing', { 'If-None-Match': '*' });
    expect([outcome(hit), hit.status, hit.text]).toEqual(['hit', 404, miss.text]);
    expect(await outcomes(client, '/')).toEqual(['status', 'status']);
  });

  test.each([
    [301, 'hit'],
    [206, 'range'],
    [429, 'status'],
  ])('a %i that states its own freshness gives %s', async (status, expected) => {
    const { client } = await site({}, (app) =>
      app.get('/', (_req, res) => res.status(status).set('Cache-Control', 'max-age=60').end()),
    );
    expect((await outcomes(client, '/')).at(-1)).toBe(expected);
  });
});

// A checkout may lie below a folder whose name starts with a dot.
const SEND_OPTIONS = { maxAge: '1m', dotfiles: 'allow' };
