// What middleware before the handler says or does belongs to one request.
const compression = require('compression');
const onHeaders = require('on-headers');
const { outcome, outcomes } = require('../../support/http');
const { counter, onEachStack } = require('../../support/matrix');

const LASTING = { 'Cache-Control': 'public, max-age=300' };

const first = (act) => (req, res, next) => {
  act(req, res);
  next();
};

onEachStack(({ start, site }) => {
  test.each([
    ['authorization', 'authorization'],
    ['x-api-key', 'api-key'],
    ['cookie', 'cookie'],
  ])('a request is personal also where upstream has removed its %s', async (header, reason) => {
    const { client } = await start({ ttl: 60 }, (app, cache) => {
      app.use(first((req) => delete req.headers[header]));
      app.use(cache.express(), counter());
    });
    expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
    expect(await outcomes(client, '/', { [header.toUpperCase()]: 'a' })).toEqual([reason, reason]);
  });

  test('a status that upstream sets for some requests stays with those', async () => {
    const { client } = await start({ ttl: 60 }, (app, cache) => {
      app.use(first((req, res) => req.get('X-Copy') && res.status(203)));
      app.use(cache.express(), counter());
    });
    expect(await outcomes(client, '/', { 'X-Copy': '1' })).toEqual(['stored', 'hit']);
    expect((await client.raw('/')).status).toBe(200);
  });

  test("Vary has the handler's names once, whichever upstream has set", async () => {
    const { client } = await start({ ttl: 60 }, (app, cache) => {
      app.use(first((req, res) => req.get('X-Vary') && res.vary(req.get('X-Vary'))));
      app.use(cache.express(), (_req, res) => res.vary('Accept').send('page'));
    });
    for (const name of [undefined, 'Accept', 'Origin', 'Accept', undefined]) {
      const { headers } = await client.raw('/', name && { 'X-Vary': name });
      expect(headers.vary).toBe(name === 'Origin' ? 'Origin, Accept' : 'Accept');
    }
  });

  test("a hook's `public` for an anonymous visitor does not give that page to a user", async () => {
    const { client } = await start({}, (app, cache) => {
      const label = (req) => (req.get('Cookie') ? { 'Cache-Control': 'private' } : LASTING);
      app.use(first((req, res) => onHeaders(res, () => res.set(label(req)))));
      app.use(cache.express(), (req, res) => res.send(req.get('Cookie') ?? 'anonymous'));
    });
    expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
    expect((await client.get('/', { Cookie: 'user=a' })).text).toBe('user=a');
  });

  test.each(['write', 'end'])("headers from upstream's own %s are not stored", async (method) => {
    let requests = 0;
    const { client } = await start({ ttl: 60 }, (app, cache) => {
      const wrap = (res, name, id) => {
        const original = res[name];
        res[name] = (...args) => {
          if (!res.headersSent) res.append('Server-Timing', `r${id}`).set(`X-Only-${id}`, 'yes');
          return original.apply(res, args);
        };
      };
      app.use(
        first((_req, res) => {
          requests += 1;
          for (const name of ['write', 'end']) wrap(res, name, requests);
        }),
      );
      app.use(cache.express(), (_req, res) => {
        onHeaders(res, () => res.set('X-Hook', 'downstream'));
        res.set('Server-Timing', 'db')[method]('page');
        if (method === 'write') res.end();
      });
    });
    await client.raw('/');
    const hit = await client.raw('/');
    expect(outcome(hit)).toBe('hit');
    expect(hit.headers).toMatchObject({ 'server-timing': 'db, r2', 'x-hook': 'downstream' });
    expect(hit.headers).not.toHaveProperty('x-only-1');
  });

  test('a body is not stored where upstream takes the cache out of `write`', async () => {
    const { client } = await start({ ttl: 60 }, (app, cache) => {
      const hookOnce = (_req, res) => {
        const { write } = res;
        res.write = (...args) => Object.assign(res, { write }).write(...args);
      };
      app.use(first(hookOnce), cache.express(), (_req, res) => {
        for (const chunk of 'ab') res.write(chunk);
        res.end('c');
      });
    });
    await client.raw('/');
    expect((await client.raw('/')).text).toBe('abc');
  });

  test('an ETag that the cache makes is weak where upstream compresses', async () => {
    const { client } = await start({ ttl: 60 }, (app, cache) =>
      app.use(compression(), cache.express(), (_req, res) => res.type('text').end('page')),
    );
    await client.raw('/');
    const { etag } = (await client.raw('/')).headers;
    expect(etag).toMatch(/^W\/"/);
    expect((await client.raw('/', { 'If-None-Match': etag })).status).toBe(304);
  });

  describe('freshness that was stated for the page', () => {
    test('does not keep the failure of its handler', async () => {
      let runs = 0;
      const { client } = await site({}, (app) =>
        app.get('/', (_req, res) => {
          res.set(LASTING);
          if (++runs === 1) throw new Error('The database is down.');
          res.send('page');
        }),
      );
      expect(await outcomes(client, '/', {}, 3)).toEqual(['status', 'stored', 'hit']);
    });

    // NestJS sets a handler's headers and runs its exception filters within one route.
    test.each([403, 404, 500, 503])(
      'does not keep a %d that the same route sends',
      async (status) => {
        const { client } = await site({}, (app) =>
          app.get('/', (_req, res) => res.set(LASTING).sendStatus(status)),
        );
        expect(await outcomes(client, '/')).toEqual(['status', 'status']);
      },
    );

    describe.each(['before', 'after'])('by middleware %s the cache', (order) => {
      const answering = (options) =>
        start(options, (app, cache) => {
          const both = [first((_req, res) => res.set(LASTING)), cache.express()];
          app.use(order === 'before' ? both : both.reverse());
          app.get('/:status', (req, res) => res.sendStatus(Number(req.params.status)));
        });

      test('does not keep a redirect, a refusal or a failure', async () => {
        const { client } = await answering({});
        for (const path of ['/302', '/401', '/503', '/no/such/route']) {
          expect(await outcomes(client, path)).toEqual(['status', 'status']);
        }
      });

      test('applies to those in `statuses`', async () => {
        const { client } = await answering({ statuses: [404] });
        expect(await outcomes(client, '/404')).toEqual(['stored', 'hit']);
      });
    });
  });

  test.each([301, 404, 503])('a %d whose handler states its freshness is kept', async (status) => {
    const { client } = await site({}, (app) => {
      app.get('/set', (_req, res) => res.status(status).set(LASTING).end());
      app.get('/head', (_req, res) => res.writeHead(status, LASTING).end());
    });
    expect(await outcomes(client, '/set')).toEqual(['stored', 'hit']);
    expect(await outcomes(client, '/head')).toEqual(['stored', 'hit']);
  });

  test('a redirect may state its freshness before its status', async () => {
    const { client } = await site({}, (app) =>
      app.get('/', (_req, res) => res.set(LASTING).redirect(301, '/new')),
    );
    expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
  });
});
