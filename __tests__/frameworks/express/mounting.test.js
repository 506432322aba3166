const { AsyncLocalStorage } = require('node:async_hooks');
const connect = require('connect');
const { createCache } = require('tagstamp');
const { outcome, outcomes, serve } = require('../../support/http');
const { closedAfterTest, counter, onEachStack } = require('../../support/matrix');
const { record } = require('../../support/sync');

onEachStack(({ start, site, makeStore }) => {
  test('on one route, it caches that route alone', async () => {
    const { client } = await start({}, (app, cache) => {
      app.get('/cached', cache.express({ ttl: 60 }), counter());
      app.get('/plain', (_req, res) => {
        cache.tag(res, 'harmless');
        cache.skip(res);
        res.send('plain');
      });
    });
    expect(await outcomes(client, '/cached')).toEqual(['stored', 'hit']);
    expect(await outcomes(client, '/plain')).toEqual([undefined, undefined]);
  });

  describe('where a request passes two', () => {
    test('the inner one decides, and the request is reported once', async () => {
      const { client, cache } = await start({ ttl: 60 }, (app, cache) => {
        app.use('/on', cache.express({ bypass: true })).use('/off', cache.express());
        app.get('/on', cache.express(), counter());
        app.get('/off', cache.express({ bypass: true }), counter());
      });
      const first = await client.get('/on');
      expect(first.headers['cache-status']).toBe('tagstamp; fwd=uri-miss; stored');
      expect(await outcomes(client, '/on')).toEqual(['hit', 'hit']);
      expect(await outcomes(client, '/off')).toEqual(['bypass', 'bypass']);
      expect(cache.stats()).toEqual({ hits: 2, misses: 1, bypasses: 2, errors: 0 });
    });

    test.each(['the same cache', 'another cache'])(
      'authentication between them runs on every hit of %s',
      async (which) => {
        const inner =
          which === 'another cache' &&
          closedAfterTest(createCache({ ttl: 60, store: makeStore() }));
        const guard = (req, res, next) => (req.get('X-Staff') ? next() : res.sendStatus(403));
        const { client } = await site({ ttl: 60 }, (app, cache) =>
          app.get('/', guard, (inner || cache).express(), counter()),
        );
        expect(await outcomes(client, '/', { 'X-Staff': '1' }, 3)).toEqual([
          'stored',
          'hit',
          'hit',
        ]);
        expect((await client.get('/')).status).toBe(403);
      },
    );

    test('data that is read between them cannot outlive its invalidation', async () => {
      let version = 'v1';
      const { client } = await site({ ttl: 60, tags: ['data'] }, (app, cache) => {
        app.param('id', (_req, res, next) => {
          res.locals.read = version;
          if (version === 'v2') return next();
          version = 'v2';
          cache.invalidate('data').then(next, next);
        });
        app.get('/:id', cache.express(), (_req, res) => res.send(res.locals.read));
      });
      expect((await client.get('/1')).text).toBe('v1');
      expect((await client.get('/1')).text).toBe('v2');
    });

    test.each([
      ['partition', { partition: (req) => req.get('X-Tenant') }],
      ['vary', { vary: ['X-Tenant'] }],
    ])("the outer one's %s keeps visitors apart, and shares nothing", async (_name, policy) => {
      const { client } = await start({ ttl: 60 }, (app, cache) =>
        app.use(cache.express(policy)).get('/', cache.express(), counter()),
      );
      for (const tenant of ['a', 'b']) {
        expect(await outcomes(client, '/', { 'X-Tenant': tenant })).toEqual(['stored', 'hit']);
      }
      expect(outcome(await client.raw('/', { 'X-Tenant': 'a', Cookie: 'u=1' }))).toBe('cookie');
    });

    test("the inner one's partition replaces the outer one's", async () => {
      const partition = (req) => req.get('Cookie');
      const { client } = await site({ ttl: 60, partition }, (app, cache) =>
        app.get('/', cache.express({ partition: () => 'members' }), counter()),
      );
      await client.raw('/', { Cookie: 'user=a' });
      expect(outcome(await client.raw('/', { Cookie: 'user=b' }))).toBe('hit');
    });

    test.each([{}, { ttl: 0 }, { bypass: true }])(
      'the tags of an outer one with %j still reach the entry',
      async (policy) => {
        const { client, cache } = await start({ ttl: 60 }, (app, cache) => {
          app.use('/:shop', cache.express({ ...policy, tags: ['shop:{shop}'] }));
          app.get('/north/list', cache.express(), counter());
        });
        expect(await outcomes(client, '/north/list')).toEqual(['stored', 'hit']);
        await cache.invalidate('shop:north');
        expect((await client.get('/north/list')).text).toBe('2');
      },
    );
  });

  test('skip() keeps a response out, before its head or after', async () => {
    const { client, cache } = await site({ ttl: 60 }, (app, cache) =>
      app.get('/:when', (req, res) => {
        if (req.params.when === 'after') res.write('page');
        cache.skip(res);
        res.end();
      }),
    );
    const misses = record(cache, 'miss');
    expect(await outcomes(client, '/before')).toEqual(['skip', 'skip']);
    expect(await outcomes(client, '/after')).not.toContain('hit');
    expect(misses.map(({ reason }) => reason)).toEqual(['skip', 'skip', 'skip', 'skip']);
  });

  test('a response that upstream has begun is left alone', async () => {
    const { client } = await start({ ttl: 60 }, (app, cache) => {
      app.use((req, res, next) => {
        if (req.get('X-Early')) res.write('early ');
        next();
      });
      app.get('/', cache.express(), (_req, res) => res.end('page'));
    });
    for (const expected of ['stored', 'hit']) {
      expect((await client.raw('/', { 'X-Early': '1' })).text).toBe('early page');
      const res = await client.raw('/');
      expect([outcome(res), res.text]).toEqual([expected, 'page']);
    }
  });

  test("the handler keeps the request's async context", async () => {
    const storage = new AsyncLocalStorage();
    const { client } = await start({ ttl: 60 }, (app, cache) => {
      app.use((req, _res, next) => storage.run(req.url, next));
      app.use(cache.express(), (_req, res) => res.send(storage.getStore()));
    });
    const responses = await Promise.all(['/a', '/b'].map((path) => client.get(path)));
    expect(responses.map(({ text }) => text)).toEqual(['/a', '/b']);
  });

  test('a {parameter} that the route lacks is reported, and nothing is stored', async () => {
    const { client, cache } = await start({ ttl: 60 }, (app, cache) =>
      app.get('/:slug', cache.express({ tags: ['post:{id}'] }), counter()),
    );
    const errors = record(cache, 'error');
    expect(await outcomes(client, '/a')).toEqual(['policy-error', 'policy-error']);
    expect(errors[0].code).toBe('TAGSTAMP_UNKNOWN_PARAMETER');
    expect(errors[0].message).toMatch(/tags uses \{id\}.*slug/);
  });
});

test('it works in Connect', async () => {
  const cache = createCache({ strategies: { api: { route: '/api/:id', ttl: 60 } } });
  const app = connect().use('/api', cache.express());
  const client = await serve(app.use((_req, res) => res.end('page')));
  expect(await outcomes(client, '/api/1')).toEqual(['stored', 'hit']);
  await cache.invalidate('route:/api/:id');
  expect(await outcomes(client, '/api/1')).toEqual(['stored', 'hit']);
});

test('a parameter that a validator has removed is not taken for an empty one', async () => {
  const cache = createCache({ ttl: 60 });
  const errors = record(cache, 'error');
  const onlyId = (req, _res, next) => ((req.params = { id: req.params.id }), next());
  const cached = cache.express({ tags: ['shop:{shop}'] });
  const client = await serve(require('express')().get('/:shop/:id', onlyId, cached, counter()));
  expect(outcome(await client.raw('/north/1'))).toBe('policy-error');
  expect(errors).toMatchObject([{ code: 'TAGSTAMP_UNKNOWN_PARAMETER' }]);
});
