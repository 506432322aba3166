const { Readable } = require('node:stream');
const { setTimeout: sleep } = require('node:timers/promises');
const { counting, onEachAdapter, withoutRoutes } = require('../../support/adapters');
const { outcome } = require('../../support/http');
const { next, record, signal } = require('../../support/sync');

/** Stale by 40 seconds from the start, so that no test has to wait for that. */
const aged = (directives = '') => ({ 'Cache-Control': `max-age=60, ${directives}`, Age: '100' });
const seen = (res) => `${outcome(res)} ${res.text}`;

onEachAdapter(({ site, steeredBy }) => {
  /** A site with a stored first response. Later ones come from `later`. */
  async function warm(options, headers, later = counting(), upstream = undefined) {
    const handler = (req, res, tools) =>
      (tools.run === 1 ? counting(headers) : later)(req, res, tools);
    const running = await site({ ttl: 60, tags: ['page'], ...options }, handler, upstream);
    const stored = next(running.cache, 'store');
    await running.client.raw('/');
    await stored;
    return running;
  }

  describe('stale-while-revalidate', () => {
    test.each([
      ['the response', {}, aged('stale-while-revalidate=600')],
      ['the policy', { staleWhileRevalidate: '10m' }, aged()],
      ['a response with s-maxage', {}, aged('s-maxage=60, stale-while-revalidate=600')],
    ])('by %s: nobody waits, and one refresh runs', async (_name, options, headers) => {
      const mayEnd = signal();
      const { client, cache, runs } = await warm(options, headers, async (_req, res, { cache }) => {
        await mayEnd;
        cache.tag(res, 'gathered');
        return { body: 'new' };
      });
      const hits = record(cache, 'hit');
      for (let round = 0; round < 2; round++) {
        const responses = await Promise.all([1, 2, 3, 4].map(() => client.raw('/')));
        expect(new Set(responses.map(seen))).toEqual(new Set(['stale 1']));
      }
      const stored = next(cache, 'store');
      mayEnd.fire();
      expect(withoutRoutes((await stored).tags)).toEqual(['path:/', 'page', 'gathered']);
      expect([seen(await client.raw('/')), runs()]).toEqual(['hit new', 2]);
      expect(hits[0].kind).toBe('stale-while-revalidate');
      expect(cache.stats()).toEqual({ hits: 9, misses: 1, bypasses: 0, errors: 0 });
    });

    test.each([
      'stale-while-revalidate=30',
      'stale-while-revalidate=0',
      'must-revalidate, stale-while-revalidate=600',
      'proxy-revalidate',
      's-maxage=60',
    ])("the policy's window does not open for %s", async (directives) => {
      const { client } = await site({ staleWhileRevalidate: 600 }, counting(aged(directives)));
      await client.raw('/');
      expect(seen(await client.raw('/'))).toBe('expired 2');
    });

    test("opens when the policy's ttl ends", async () => {
      const { client, cache } = await warm({ ttl: '20ms', staleWhileRevalidate: 600 });
      await sleep(30);
      const refreshed = next(cache, 'store');
      expect(seen(await client.raw('/'))).toBe('stale 1');
      await refreshed;
    });

    test('a refresh is a plain GET from the same client, and passes upstream middleware', async () => {
      const arrivals = [];
      const note = ({ method, headers, socket }) =>
        arrivals.push([
          method,
          headers['x-own'],
          headers.range,
          headers['if-none-match'],
          socket.remoteAddress,
        ]);
      const options = { staleWhileRevalidate: 600, ...steeredBy('x-own') };
      const { client, cache } = await warm(options, aged(), counting(), note);
      const stored = next(cache, 'store');
      await client.raw(
        '/',
        { 'X-Own': 'a', Range: 'bytes=0-', 'If-None-Match': '"x"' },
        { method: 'HEAD' },
      );
      await stored;
      expect(arrivals.slice(2)).toEqual([['GET', 'a', undefined, undefined, '127.0.0.1']]);
    });

    test('a refresh takes a long stream, with no client to read it', async () => {
      const chunks = Array.from({ length: 20 }, () => Buffer.alloc(100_000, 'x'));
      const { client, cache } = await warm({ staleWhileRevalidate: 600 }, aged(), () => ({
        body: Readable.from(chunks),
      }));
      const stored = next(cache, 'store');
      await client.raw('/');
      expect((await stored).bytes).toBe(2_000_000);
    });

    test('after a refresh that fails, the entry stands and another is tried', async () => {
      const { client, runs } = await warm(
        { staleWhileRevalidate: 600 },
        aged(),
        (_req, _res, { run }) => {
          if (run === 2) throw new Error('boom');
          return { body: 'new' };
        },
      );
      const found = new Set();
      while (!found.has('new')) found.add((await client.raw('/')).text);
      expect([[...found], runs()]).toEqual([['1', 'new'], 3]);
    });

    test.each([
      ['is gone', { status: 404, body: 'later' }],
      ['has become private', { headers: { 'Cache-Control': 'private' }, body: 'later' }],
    ])('a refresh that finds that the page %s ends the window', async (_name, answer) => {
      const { client } = await warm({ staleWhileRevalidate: 600 }, aged(), () => answer);
      let res;
      for (let tries = 0; tries < 200 && res?.text !== 'later'; tries++)
        res = await client.raw('/');
      expect(res.text).toBe('later');
    });

    test('a hard invalidation beats the window, and a refresh that began before it', async () => {
      const [hasBegun, mayEnd] = [signal(), signal()];
      const { client, cache } = await warm(
        { staleWhileRevalidate: 600 },
        aged(),
        async (_req, _res, { run }) => {
          if (run === 2) await (hasBegun.fire(), mayEnd);
          return { body: String(run) };
        },
      );
      await client.raw('/');
      await hasBegun;
      await cache.invalidate('page');
      expect(seen(await client.raw('/'))).toBe('stored 3');
      mayEnd.fire();
      expect((await client.raw('/')).text).not.toBe('2');
    });
  });

  describe('stale-if-error', () => {
    const failing = (status) => () => ({ status, headers: { 'Retry-After': '5' }, body: 'sorry' });

    test.each([
      ['a 500', failing(500), 500],
      ['a 503 that is streamed', () => ({ status: 503, body: Readable.from(['so', 'rry']) }), 503],
      ['a throw', () => Promise.reject(new Error('boom')), 500],
    ])('stands in for %s', async (_name, fail, status) => {
      let id = 0;
      const headers = { ...aged('stale-if-error=600'), 'X-Page': 'yes' };
      const { client, cache } = await warm({}, headers, fail, (_req, res) =>
        res.setHeader('X-Id', String(++id)),
      );
      const hit = next(cache, 'hit');
      await client.raw('/');
      const res = await client.raw('/');
      expect([res.status, res.text, res.headers['retry-after']]).toEqual([200, '1', undefined]);
      expect(res.headers).toMatchObject({ 'x-page': 'yes', 'x-id': '3' });
      expect(res.headers['cache-status']).toMatch(
        new RegExp(`^tagstamp; fwd=stale; fwd-status=${status}; ttl=-\\d+; detail=stale-if-error$`),
      );
      expect((await hit).kind).toBe('stale-if-error');
    });

    test('stands in for a failure that is written by hand', async () => {
      const { client } = await site({}, (_req, res, { run }) => {
        if (run === 1) return void res.writeHead(200, aged('stale-if-error=600')).end('1');
        res.writeHead(502);
        res.flushHeaders();
        res.write('so', () => res.end('rry'));
      });
      await client.raw('/');
      expect(seen(await client.raw('/'))).toBe('stale-if-error 1');
    });

    test("answers the client's own conditions", async () => {
      const { client } = await warm(
        { staleIfError: 600 },
        { ...aged(), ETag: '"1"' },
        failing(500),
      );
      expect((await client.raw('/', { 'If-None-Match': '"1"' })).status).toBe(304);
      expect((await client.raw('/', { 'If-None-Match': '"0"' })).text).toBe('1');
    });

    test('gives way to a page that renders', async () => {
      const { client } = await warm({ staleIfError: 600 }, aged());
      expect((await client.raw('/')).headers['cache-status']).toBe('tagstamp; fwd=stale; stored');
      expect(seen(await client.raw('/'))).toBe('hit 2');
    });

    test('does not hide a 404, nor bring back the page after one', async () => {
      const { client } = await warm({ staleIfError: 600 }, aged(), (_req, _res, { run }) => ({
        status: run === 2 ? 404 : 500,
      }));
      expect([(await client.raw('/')).status, (await client.raw('/')).status]).toEqual([404, 500]);
    });

    test('does not outlast its window, which may be shorter than the entry is kept', async () => {
      const { client } = await warm({ staleIfError: 30 }, { ...aged(), ETag: '"1"' }, failing(500));
      expect((await client.raw('/')).status).toBe(500);
    });

    test('does not apply after a hard invalidation, or to a personal request', async () => {
      const { client, cache } = await warm({ staleIfError: 600 }, aged(), failing(500));
      expect((await client.raw('/', { Cookie: 'sid=1' })).status).toBe(500);
      await cache.invalidate('page');
      expect((await client.raw('/')).status).toBe(500);
    });
  });

  describe('a soft invalidation', () => {
    test('gives the old body at once, and one refresh behind it', async () => {
      const { client, cache, runs } = await warm({ staleWhileRevalidate: 600 });
      await cache.invalidate('page', { soft: true });
      const stored = next(cache, 'store');
      expect(seen(await client.raw('/'))).toBe('stale 1');
      await stored;
      expect([seen(await client.raw('/')), runs()]).toEqual(['hit 2', 2]);
    });

    test('gives the new body at once where there is no window, whatever the validators say', async () => {
      const { client, cache } = await warm({}, { ETag: '"1"' }, (req) => ({
        status: req.headers['if-none-match'] ? 304 : 200,
        body: 'new',
      }));
      await cache.invalidate('page', { soft: true });
      expect(seen(await client.raw('/'))).toBe('stored new');
    });

    test('leaves the old body to stand in for a failure', async () => {
      const { client, cache } = await warm({ staleIfError: 600 }, {}, () => ({ status: 500 }));
      await cache.invalidate('page', { soft: true });
      expect(seen(await client.raw('/'))).toBe('stale-if-error 1');
    });
  });

  test("`refresh` replaces a fresh entry, and a client's no-cache does not", async () => {
    const { client } = await warm({ refresh: (req) => req.headers['x-refresh'] });
    expect(seen(await client.raw('/', { 'Cache-Control': 'no-cache' }))).toBe('hit 1');
    const res = await client.raw('/', { 'X-Refresh': '1' });
    expect(res.headers['cache-status']).toBe('tagstamp; fwd=request; stored');
    expect(seen(await client.raw('/'))).toBe('hit 2');
  });
});
