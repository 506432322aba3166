// The promises, on every adapter. The frameworks' own folders go into their middleware.
const etag = require('etag');
const { counting, onEachAdapter, withoutRoutes } = require('../support/adapters');
const { outcome, outcomes } = require('../support/http');
const { next, signal } = require('../support/sync');

onEachAdapter(({ site, adapter }) => {
  describe("never someone else's:", () => {
    test.each(['authorization', 'x-api-key', 'cookie'])(
      'each %s gets its own answer',
      async (name) => {
        const { client } = await site({ ttl: 60 }, (req) => ({
          body: req.headers[name] ?? 'nobody',
        }));
        for (const visitor of ['user=a', 'nobody', 'user=b', 'user=a']) {
          expect(
            (await client.raw('/', visitor === 'nobody' ? {} : { [name]: visitor })).text,
          ).toBe(visitor);
        }
        expect(outcome(await client.raw('/'))).toBe('hit');
      },
    );

    test('a partition keeps private pages for its members', async () => {
      const partition = async (req) => req.headers.authorization;
      const { client } = await site(
        { ttl: 60, partition },
        counting({ 'Cache-Control': 'private' }),
      );
      const texts = [];
      for (const authorization of 'abab')
        texts.push((await client.raw('/', { authorization })).text);
      expect(texts.join('')).toBe('1212');
    });

    test.each([
      ['Set-Cookie', 'sid=1', 'set-cookie'],
      ['Cache-Control', 'private', 'private'],
      ['Content-Security-Policy', "script-src 'nonce-a'", 'csp-nonce'],
    ])('%s: %s is not stored, whoever sets it', async (name, value, reason) => {
      const byHandler = await site({ ttl: 60 }, counting({ [name]: value }));
      const byUpstream = await site({ ttl: 60 }, counting(), (_req, res) =>
        res.setHeader(name, value),
      );
      for (const { client } of [byHandler, byUpstream]) {
        expect(await outcomes(client, '/')).toEqual([reason, reason]);
      }
    });

    test('hosts, queries and variants have separate entries', async () => {
      const { client } = await site({ ttl: 60 }, counting({ Vary: 'Accept-Language' }));
      const requests = [
        ...[['/?x=1%26y=2'], ['/?x=1&y=2']],
        ...['a.example', 'b.example'].map((Host) => ['/', { Host }]),
        ...['en', 'fr'].map((language) => ['/', { 'Accept-Language': language }]),
      ];
      const texts = [];
      for (const request of [...requests, ...requests])
        texts.push((await client.raw(...request)).text);
      expect(texts.join('')).toBe('123456123456');
    });
  });

  describe('never stale:', () => {
    test('an invalidation reaches the pages with that tag, and no others', async () => {
      const strategies = { post: { route: '/:id', ttl: 60, tags: ['post:{id}'] } };
      const { client, cache } = await site({ strategies }, counting());
      const texts = async () => [(await client.raw('/1')).text, (await client.raw('/10')).text];
      await texts();
      await cache.invalidate('post:1');
      expect(await texts()).toEqual(['3', '2']);
      await cache.invalidate('route:/:id');
      expect(await texts()).toEqual(['4', '5']);
    });

    test('a rendering that a write has overtaken is not served again, though tagged late', async () => {
      const [hasRead, mayEnd] = [signal(), signal()];
      const { client, cache } = await site({ ttl: 60 }, async (_req, res, { run, cache }) => {
        hasRead.fire();
        await mayEnd;
        cache.tag(res, 'data');
        return { body: `v${run}` };
      });
      const slow = client.raw('/');
      await hasRead;
      await cache.invalidate('data');
      mayEnd.fire();
      expect([(await slow).text, (await client.raw('/')).text]).toEqual(['v1', 'v2']);
    });

    test.each([
      ['Surrogate-Key', 'post:1  a,b', ['post:1', 'a,b']],
      ['Cache-Tag', 'post:1, a b,', ['post:1', 'a b']],
      ['Cache-Groups', '"post:1";p=1, "a, \\"b", bare', ['post:1', 'a, "b', 'bare']],
    ])('%s gives tags, and reaches the client', async (name, value, tags) => {
      const { client, cache } = await site({ ttl: 60 }, counting({ [name]: value }));
      const stored = next(cache, 'store');
      await client.raw('/');
      expect(withoutRoutes((await stored).tags)).toEqual(['path:/', ...tags]);
      expect((await client.raw('/')).headers[name.toLowerCase()]).toBe(value);
      await cache.invalidate(tags[1]);
      expect((await client.raw('/')).text).toBe('2');
    });

    test.each(['"unclosed', '42', '("a" "b")'])(
      'Cache-Groups: %s is not stored without its tags',
      async (value) => {
        const { client } = await site({ ttl: 60 }, counting({ 'Cache-Groups': value }));
        expect(await outcomes(client, '/')).toEqual(['cache-groups', 'cache-groups']);
      },
    );
  });

  describe('invisible:', () => {
    test("a hit has the handler's headers, upstream's current ones, Age and an ETag", async () => {
      let id = 0;
      const headers = { Link: ['</a>', '</b>'], 'CDN-Cache-Control': 'no-store' };
      const { client } = await site({ ttl: 60 }, counting(headers, 203), (_req, res) =>
        res.setHeader('X-Request-Id', String(++id)),
      );
      await client.raw('/');
      const hit = await client.raw('/');
      expect([outcome(hit), hit.status, hit.headers['cache-control']]).toEqual([
        'hit',
        203,
        undefined,
      ]);
      expect(hit.headers).toMatchObject({
        link: '</a>, </b>',
        'cdn-cache-control': 'no-store',
        'x-request-id': '2',
        age: expect.stringMatching(/^\d+$/),
        etag: etag('1'),
      });
    });

    test('a failure is not stored, and a 404 in `statuses` replays as a 404', async () => {
      const { client } = await site({ ttl: 60, statuses: [404] }, (_req, _res, { run }) => {
        if (run === 1) throw new Error('boom');
        return { status: 404, body: 'none' };
      });
      const seen = [];
      while (seen.length < 3) seen.push(await client.raw('/'));
      expect(seen.map((res) => `${res.status} ${outcome(res)}`)).toEqual([
        '500 status',
        '404 stored',
        '404 hit',
      ]);
    });

    test('a cold HEAD or OPTIONS leaves the page for a GET, which then answers HEAD', async () => {
      const { client } = await site({ ttl: 60 }, counting());
      const ask = async (method) => {
        const res = await client.raw('/', {}, { method });
        return [outcome(res), res.text];
      };
      expect(await ask('HEAD')).toEqual(['head', '']);
      expect(await ask('OPTIONS')).toEqual(['method', '2']);
      expect(await ask('GET')).toEqual(['stored', '3']);
      expect(await ask('HEAD')).toEqual(['hit', '']);
    });

    test('a GET with a body is left to the application', async () => {
      const { client } = await site({ ttl: 60 }, counting());
      await client.raw('/');
      const headers = adapter === 'node:http2' ? {} : { 'Content-Length': 2 };
      expect(outcome(await client.raw('/', headers, { body: '{}' }))).toBe('request-body');
    });
  });

  test('never worse: where the store fails, the handler answers', async () => {
    const down = () => Promise.reject(new Error('down'));
    const store = {
      lookup: down,
      save: down,
      isCurrent: down,
      remove: down,
      invalidate: down,
      clear: down,
      close() {},
    };
    const { client, cache } = await site({ ttl: 60, store }, counting());
    cache.on('error', () => {});
    const [read, written] = [
      await client.raw('/'),
      await client.raw('/', {}, { method: 'DELETE' }),
    ];
    expect([read.text, outcome(read), written.status, written.text]).toEqual([
      '1',
      'store-error',
      200,
      '2',
    ]);
    expect(cache.stats().errors).toBeGreaterThanOrEqual(2);
  });
});
