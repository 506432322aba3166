const cors = require('cors');
const etag = require('etag');
const onHeaders = require('on-headers');
const { outcome, outcomes, serve } = require('../../support/http');
const { counter, onEachStack } = require('../../support/matrix');

const OWN_HEADERS = /^(age|etag|cache-status|date|content-length|transfer-encoding)$/i;

/** The head as a client sees it, line by line, less what a hit may change. */
function visible({ status, statusMessage, rawHeaders }) {
  const lines = rawHeaders.flatMap((name, index) =>
    index % 2 === 0 && !OWN_HEADERS.test(name) ? `${name}: ${rawHeaders[index + 1]}` : [],
  );
  return [`${status} ${statusMessage}`, ...lines.sort()];
}

const LINKS = ['Link: </a>', 'Link: </b>'];

onEachStack(({ express, start, site }) => {
  test('a hit keeps a file name beyond ASCII', async () => {
    const disposition = 'attachment; filename="März.csv"';
    const { client } = await site({ ttl: 60 }, (app) =>
      app.get('/', (_req, res) => {
        res.set('Content-Disposition', disposition).write(Buffer.from('rows'));
        res.end();
      }),
    );
    for (const expected of ['stored', 'hit']) {
      const res = await client.raw('/');
      expect([outcome(res), res.headers['content-disposition']]).toEqual([expected, disposition]);
    }
  });

  test.each([
    ['an object', (res) => res.writeHead(200, { 'X-Mixed-CASE': 1 }), ['X-Mixed-CASE: 1']],
    ['a flat array', (res) => res.writeHead(200, ['Link', '</a>', 'Link', '</b>']), LINKS],
    ['a list of pairs', (res) => res.writeHead(200, [['Link', ['</a>', '</b>']]]), LINKS],
    ['a message', (res) => res.writeHead(203, 'Fine', { A: 'b' }), ['203 Fine', 'A: b']],
    ['no message', (res) => res.writeHead(200, undefined, { A: 'b' }), ['200 OK', 'A: b']],
    ['res.statusMessage', (res) => Object.assign(res, { statusMessage: 'Yes' }), ['200 Yes']],
    ['repeated headers', (res) => res.append('Link', '</a>').append('Link', '</b>'), LINKS],
    ['an empty value', (res) => res.set('X-Empty', ''), ['X-Empty: ']],
    ['a hook', (res) => onHeaders(res, () => res.set('X-Late', '1')), ['X-Late: 1']],
  ])('a hit has the same head for %s', async (_name, prepare, expected) => {
    const { client } = await site({ ttl: 60 }, (app) =>
      app.get('/', (_req, res) => {
        prepare(res);
        res.end('page');
      }),
    );
    const [miss, hit] = [await client.raw('/'), await client.raw('/')];
    expect(outcome(hit)).toBe('hit');
    expect(visible(hit)).toEqual(visible(miss));
    expect(visible(hit)).toEqual(expect.arrayContaining(expected));
  });

  test("upstream's headers have this request's values on each hit", async () => {
    let id = 0;
    const { client } = await start({ ttl: 60 }, (app, cache) => {
      app.use((_req, res, next) => {
        res.set({ 'X-Request-Id': ++id, 'RateLimit-Remaining': 10 - id });
        if (id === 1) res.set('X-First', 'yes');
        if (id === 1) onHeaders(res, () => res.set('X-First-Late', 'yes'));
        next();
      });
      app.get('/', cache.express(), counter());
    });
    await client.get('/');
    for (const [expectedId, remaining] of ['28', '37']) {
      const { headers, text } = await client.get('/');
      expect(text).toBe('1');
      expect(headers).toMatchObject({
        'x-request-id': expectedId,
        'ratelimit-remaining': remaining,
      });
      expect(Object.keys(headers).filter((name) => name.startsWith('x-first'))).toEqual([]);
    }
  });

  test("a hit repeats what the handler did to upstream's headers", async () => {
    let id = 0;
    const { client } = await start({ ttl: 60 }, (app, cache) => {
      app.use((_req, res, next) => {
        id += 1;
        res.set({ Link: [`</${id}>`], 'Server-Timing': `id;dur=${id}`, 'X-Frame-Options': 'DENY' });
        if (id > 1) res.set('X-Owner', 'upstream');
        onHeaders(res, () => res.appendHeader('X-List', `visitor ${id}`));
        next();
      });
      app.get('/', cache.express(), (_req, res) => {
        res.appendHeader('Link', '</page>').removeHeader('X-Powered-By');
        res.set('Server-Timing', `${res.get('Server-Timing')}, db`);
        res.set({ 'X-Frame-Options': 'SAMEORIGIN', 'X-List': ['a', 'b'], 'X-Owner': 'handler' });
        res.send('page');
      });
    });
    const { headers } = (await outcomes(client, '/')) && (await client.get('/'));
    expect(headers).toMatchObject({
      'cache-status': expect.stringContaining('hit'),
      link: '</3>, </page>',
      'server-timing': 'id;dur=3, db',
      'x-frame-options': 'SAMEORIGIN',
      'x-list': 'a, b, visitor 3',
      'x-owner': 'handler',
    });
    expect(headers).not.toHaveProperty('x-powered-by');
  });

  test('headers of one connection are not replayed', async () => {
    const headers = {
      Connection: 'X-Hop',
      'X-Hop': '1',
      'Proxy-Authenticate': 'Basic',
      'X-End': '1',
    };
    const { client } = await site({ ttl: 60 }, (app) => app.get('/', counter(headers)));
    await client.raw('/');
    const hit = await client.raw('/');
    expect([outcome(hit), hit.headers['x-end']]).toEqual(['hit', '1']);
    expect(visible(hit).join()).not.toMatch(/hop|proxy/i);
  });

  test.each(['before', 'after'])('cors %s the cache answers as it does without', async (at) => {
    const allow = cors({ origin: ['https://a.example', 'https://b.example'] });
    const page = (_req, res) => res.vary('Accept').send('page');
    const plain = await serve(express().use(allow, page));
    const { client } = await start({ ttl: 60 }, (app, cache) =>
      app.use(at === 'before' ? [allow, cache.express()] : [cache.express(), allow], page),
    );
    const origins = [undefined, 'https://a.example', 'https://b.example', 'https://c.example'];
    for (const expected of ['stored', 'hit']) {
      for (const headers of origins.map((Origin) => Origin && { Origin })) {
        const [res, uncached] = [await client.raw('/', headers), await plain.raw('/', headers)];
        expect(outcome(res)).toBe(expected);
        expect(res.headers.vary).toBe(uncached.headers.vary);
        const name = 'access-control-allow-origin';
        expect(res.headers[name]).toBe(uncached.headers[name]);
      }
    }
  });

  test('each variant is its own entry, and one invalidation reaches all', async () => {
    let version = 1;
    const { client, cache } = await site({ ttl: 60, tags: ['page'] }, (app) =>
      app.get('/', (req, res) => {
        const language = req.get('Accept-Language');
        // What the handler does to the request must not decide whose variant this is.
        req.headers['accept-language'] = 'en';
        res.vary('Accept-Language').send(`${language} ${version}`);
      }),
    );
    const get = async (language) => {
      const res = await client.get(
        '/',
        language === undefined ? {} : { 'Accept-Language': language },
      );
      return `${res.text}: ${/hit|\w+-miss/.exec(res.headers['cache-status'])}`;
    };
    expect([await get('en'), await get('fr'), await get('en'), await get('fr')]).toEqual([
      'en 1: uri-miss',
      'fr 1: vary-miss',
      'en 1: hit',
      'fr 1: hit',
    ]);
    expect([await get(''), await get()]).toEqual([' 1: vary-miss', 'undefined 1: vary-miss']);
    version = 2;
    await cache.invalidate('page');
    expect([await get('en'), await get('fr')]).toEqual(['en 2: uri-miss', 'fr 2: uri-miss']);
  });

  test.each([
    ['at once', (_res, vary) => vary()],
    ['in a hook', onHeaders],
  ])('a Vary that upstream sets %s is obeyed', async (_name, when) => {
    const { client } = await start({ ttl: 60 }, (app, cache) => {
      app.use((_req, res, next) => {
        when(res, () => res.vary('X-Theme'));
        next();
      });
      app.get('/', cache.express(), counter());
    });
    expect(await outcomes(client, '/', { 'X-Theme': 'dark' })).toEqual(['stored', 'hit']);
    expect(await outcomes(client, '/', { 'X-Theme': 'light' })).toEqual(['stored', 'hit']);
  });

  test.each([undefined, 'max-age=30, must-revalidate'])(
    'a Cache-Control of %p is left as it is',
    async (value) => {
      const { client } = await site({ ttl: '1h' }, (app) =>
        app.get('/', counter(value && { 'Cache-Control': value })),
      );
      for (const expected of ['stored', 'hit']) {
        const res = await client.get('/');
        expect([outcome(res), res.headers['cache-control']]).toEqual([expected, value]);
        expect(res.headers).not.toHaveProperty('expires');
      }
    },
  );

  test("a hit has the handler's ETag, or else one made from the body", async () => {
    const { client } = await site({ ttl: 60 }, (app) => {
      app.get('/own', counter({ ETag: '"own"' }));
      app.get('/none', (_req, res) => res.end('page'));
    });
    for (const [path, expected] of Object.entries({ '/own': '"own"', '/none': etag('page') })) {
      await client.get(path);
      expect((await client.get(path)).headers).toMatchObject({
        etag: expected,
        age: expect.stringMatching(/^\d+$/),
        'cache-status': expect.stringMatching(/^tagstamp; hit; ttl=\d+$/),
      });
    }
  });

  test("Cache-Status follows another cache's, and can be turned off", async () => {
    const build = (app) => app.get('/', counter({ 'Cache-Status': 'origin; hit' }));
    const statusOf = async ({ client }) => (await client.get('/')).headers['cache-status'];

    const shown = await site({ ttl: 60 }, build);
    expect(await statusOf(shown)).toBe('origin; hit, tagstamp; fwd=uri-miss; stored');
    expect(await statusOf(shown)).toMatch(/^origin; hit, tagstamp; hit; ttl=\d+$/);

    const hidden = await site({ ttl: 60, statusHeader: false }, build);
    expect([await statusOf(hidden), await statusOf(hidden)]).toEqual([
      'origin; hit',
      'origin; hit',
    ]);
    expect(hidden.cache.stats().hits).toBe(1);
  });

  test('a head that Node refuses becomes a 500, as without the cache', async () => {
    const { client } = await site({ ttl: 60 }, (app) =>
      app.get('/', (_req, res) => res.writeHead(42).end()),
    );
    const res = await client.get('/');
    expect([res.status, res.headers['cache-status']]).toEqual([
      500,
      'tagstamp; fwd=uri-miss; detail=status',
    ]);
  });
});
