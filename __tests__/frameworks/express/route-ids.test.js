// One middleware in several places, and routes that Express hides.
const connect = require('connect');
const { createCache } = require('tagstamp');
const { tagstamp } = require('../../support/cli');
const { outcome, outcomes, serve } = require('../../support/http');
const { counter, onEachStack } = require('../../support/matrix');
const { next } = require('../../support/sync');

const HOST = { Host: 'shop.example' };
const ADMIN = { ...HOST, 'X-Admin': '1' };
const BY_TENANT = { ttl: 60, partition: () => 'tenant' };

const says = (body) => (_req, res) => res.end(body);
const adminOr = (signal) => (req, _res, next) => next(req.get('X-Admin') ? undefined : signal);
const behindFunction = (router) => (req, res, next) => router(req, res, next);
const passOn = (_req, _res, next) => next();
const byRole = (build) => {
  const [admin, member] = [build('admin'), build('member')];
  return (req, res, next) => (req.headers['x-admin'] ? admin : member)(req, res, next);
};

onEachStack(({ express, start, site, makeStore, redis }) => {
  const { Router } = express;

  describe('an admin and a member with one partition', () => {
    /** What each is told from their second request on, and the layout. */
    const layouts = {
      'routes of two sub-apps': [
        'hit',
        (app, cached) =>
          app
            .use(express().get('/home', adminOr('route'), cached, says('admin')))
            .use(express().get('/home', cached, says('member'))),
      ],
      'routes of two sub-apps, behind a wrapper': [
        'hit',
        (app, cached) =>
          app
            .use(express().get('/home', adminOr('route'), behindFunction(cached), says('admin')))
            .use(express().get('/home', behindFunction(cached), says('member'))),
      ],
      'routes of two routers that a function chooses': [
        'hit',
        (app, cached) => app.use(byRole((role) => Router().get('/home', cached, says(role)))),
      ],
      'routes of two apps that a function chooses': [
        'hit',
        (app, cached) => app.use(byRole((role) => express().get('/home', cached, says(role)))),
      ],
      'routes of routers that are built on demand': [
        'hit',
        (app, cached) => {
          const routers = {};
          app.use((req, res, next) => {
            const role = req.get('X-Admin') ? 'admin' : 'member';
            (routers[role] ??= Router().get('/home', cached, says(role)))(req, res, next);
          });
        },
      ],
      'use() in two routers': [
        'hit',
        (app, cached) =>
          app
            .use(Router().use(adminOr('router'), cached, says('admin')))
            .use(Router().use(cached, says('member'))),
      ],
      'use() in two routers with different mount paths': [
        'hit',
        (app, cached) =>
          app
            .use('/home', Router().use(adminOr('router'), cached, says('admin')))
            .use(Router().use(cached, says('member'))),
      ],
      'use() in a router that two others share': [
        'unknown-route',
        (app, cached) => {
          const common = Router().use(cached);
          app
            .use(Router().use(adminOr('router'), common, says('admin')))
            .use(common, says('member'));
        },
      ],
      'sub-apps whose layers a monitoring agent has wrapped': [
        'hit',
        (app, cached, cache) => {
          for (const role of ['admin', 'member']) {
            const inner = express().get('/other', cache.express(), says('other'));
            const route = inner
              .route('/home')
              .get(role === 'admin' ? adminOr('route') : passOn, cached, says(role));
            for (const layer of route.stack) layer.handle = behindFunction(layer.handle);
            app.use(inner);
          }
        },
      ],
      'use() in two sub-apps': [
        'hit',
        (app, cached) =>
          app
            .use(express().use(adminOr('router'), cached, says('admin')))
            .use(express().use(cached, says('member'))),
      ],
      'use() in two routers that a function chooses': [
        'unknown-route',
        (app, cached) => app.use(byRole((role) => Router().use(cached, says(role)))),
      ],
    };

    describe.each(Object.entries(layouts))('on %s', (_name, [last, layout]) => {
      const build = (app, cache) => layout(app, cache.express(), cache);

      async function expectOwnPages(...turns) {
        for (const [client, headers] of turns) {
          const role = headers === ADMIN ? 'admin' : 'member';
          const responses = [];
          while (responses.length < 3) responses.push(await client.raw('/home', headers));
          expect(responses.map(({ text }) => text)).toEqual([role, role, role]);
          expect(outcome(responses[2])).toBe(last);
        }
      }

      test('get their own pages', async () => {
        const { client } = await start(BY_TENANT, build);
        await expectOwnPages([client, ADMIN], [client, HOST], [client, ADMIN]);
      });

      test('get them from two instances too', async () => {
        const options = { ...BY_TENANT, store: makeStore() };
        const [first, second] = [await start(options, build), await start(options, build)];
        await expectOwnPages([first.client, ADMIN], [second.client, HOST], [second.client, ADMIN]);
      });
    });

    test('get their own pages from two instances that each build one router on demand', async () => {
      const options = { ...BY_TENANT, store: makeStore() };
      for (const role of ['admin', 'member']) {
        const { client } = await start(options, (app, cache) => {
          const cached = cache.express();
          let router;
          app.use((...args) => (router ??= Router().use(cached, says(role)))(...args));
        });
        expect((await client.raw('/', HOST)).text).toBe(role);
      }
    });

    test('two instances share the entries of sub-apps', async () => {
      const [, layout] = layouts['routes of two sub-apps'];
      const options = { ...BY_TENANT, store: makeStore() };
      for (const expected of ['stored', 'hit']) {
        const { client } = await start(options, (app, cache) => layout(app, cache.express()));
        for (const headers of [ADMIN, HOST]) {
          expect(outcome(await client.raw('/home', headers))).toBe(expected);
        }
      }
    });

    test.each([
      ['middleware', (cache, role) => Router().use(cache.express(), says(role))],
      ['listeners', (cache, role) => cache.wrap(says(role))],
    ])('get their own pages from %s made after the first request', async (_name, make) => {
      const { client, cache } = await site(BY_TENANT, (app) => app.use(says('page')));
      await client.raw('/');
      const late = await serve(express().use(byRole((role) => make(cache, role))));
      expect(await outcomes(late, '/', ADMIN)).toEqual(['stored', 'hit']);
      expect((await late.raw('/', HOST)).text).toBe('member');
    });
  });

  test('one middleware under several mount paths is cached from the first request', async () => {
    const { client } = await start({ ttl: 60 }, (app, cache) => {
      const cached = cache.express();
      app.use('/a', cached).use('/b', Router().use(cached)).get('/c', cached).use(counter());
    });
    for (const path of ['/a', '/b/1', '/c']) {
      expect(await outcomes(client, path)).toEqual(['stored', 'hit']);
    }
  });

  test('so is a wrapper beside them, from the second', async () => {
    const { client } = await start({ ttl: 60 }, (app, cache) => {
      const cached = cache.express();
      app.use('/a', cached).use('/b', cached).use('/c', behindFunction(cached)).use(counter());
    });
    expect(await outcomes(client, '/c', {}, 3)).toEqual(['unknown-route', 'stored', 'hit']);
  });

  describe("on a route, later middleware's answer is not stored", () => {
    const forAll = { ttl: 60, cookies: { ignore: ['*'] } };

    test.each([
      ['assigns', (req) => (req.params = { slug: 'own' })],
      ['adds', (req) => (req.params.slug = 'own')],
      ['redefines', (req) => Object.defineProperty(req, 'params', { value: { slug: 'own' } })],
    ])("where it %s the route's parameter", async (_name, change) => {
      const { client } = await start({}, (app, cache) =>
        app
          .get('/:slug', cache.express(forAll), passOn)
          .use((req, res) => (change(req), res.end())),
      );
      expect(await outcomes(client, '/account')).toEqual(['other-route', 'other-route']);
    });

    test('nor does the request fail where validation has redefined `req.params`', async () => {
      const validate = (req, _res, next) => {
        Object.defineProperty(req, 'params', { value: { slug: 'valid' } });
        next();
      };
      const { client } = await start({}, (app, cache) =>
        app.get('/:slug', cache.express(forAll), validate, passOn).use(counter()),
      );
      expect(await outcomes(client, '/account')).toEqual(['other-route', 'other-route']);
    });

    test('where it gets that parameter from a hidden mount path', async () => {
      const { client } = await start({}, (app, cache) => {
        const inner = Router({ mergeParams: true });
        inner.get('/:slug', cache.express(forAll), passOn).use(counter());
        app.use(behindFunction(Router().use('/:slug', inner)));
      });
      expect(await outcomes(client, '/a/b')).toEqual(['other-route', 'other-route']);
    });
  });

  describe('a route tag reaches a page', () => {
    const posts = (path = '/posts', holder = Router()) => holder.get(path, counter());
    const isOld = 'lazyrouter' in express.application;
    const cases = [
      ['/users/:id/posts', '/users/1/posts', ['/users/:id', behindFunction(posts())]],
      ['/users/:id', '/users/1', ['/users/:id', behindFunction(posts('/'))]],
      [
        '/users/:id/posts',
        '/users/1/posts',
        ['/users/:id', behindFunction(posts('/posts', express()))],
      ],
      ['/a/:b/:c/posts', '/a/1/2/posts', ['/a/:b', behindFunction(Router().use('/:c', posts()))]],
      ['/blog/posts', '/blog/posts', [connect().use('/blog', posts('/posts', express()))]],
      ...(isOld
        ? [
            ['/:lang(en|fr)/posts', '/fr/posts', ['/:lang(en|fr)', posts()]],
            ['/:lang/posts', '/fr/posts', ['/:lang(en|fr)', posts()]],
            ['/:lang(en|fr)?/posts', '/posts', ['/:lang(en|fr)?', posts()]],
            ['/:id(\\d+)/posts', '/1/posts', ['/:id(\\d+)', posts()]],
            ['/api/v1?/posts', '/api/v/posts', ['/api/v1?', posts()]],
          ]
        : [['{/en}/posts', '/posts', ['{/en}', posts()]]]),
    ];

    test.each(cases)('of %s at %s', async (pattern, path, mounted) => {
      const { client, cache } = await site({ ttl: 60 }, (app) => app.use(...mounted));
      for (let round = 0; round < 2; round++) {
        expect(await outcomes(client, path)).toEqual(['stored', 'hit']);
        await cache.invalidate(`route:${pattern}`);
      }
    });

    test('under each pattern at which its router is mounted', async () => {
      const router = posts();
      const { client, cache } = await site({ ttl: 60 }, (app) =>
        app.use('/me', Router().use(adminOr('router'), router)).use('/:user', router),
      );
      expect(await outcomes(client, '/me/posts')).toEqual(['stored', 'hit']);
      await cache.invalidate('route:/:user/posts');
      expect(outcome(await client.raw('/me/posts'))).toBe('stored');
    });

    test("and another route's does not", async () => {
      const { client, cache } = await site({ ttl: 60 }, (app) =>
        app
          .use(isOld ? '*' : '/*all', passOn)
          .use('/users/:id', behindFunction(posts()))
          .use('/shops/:id', posts()),
      );
      await client.raw('/users/1/posts');
      await cache.invalidate('route:/users/:id/comments');
      expect(outcome(await client.raw('/users/1/posts'))).toBe('hit');
      await client.raw('/shops/1/posts');
      await cache.invalidate('route:/users/:id/posts');
      expect(outcome(await client.raw('/shops/1/posts'))).toBe('hit');
    });

    test("from a write's `invalidates`", async () => {
      const { client } = await site({ ttl: 60, invalidates: ['route:/:a/posts'] }, (app) =>
        app.use(behindFunction(Router().use('/:a', posts()))).post('/', counter()),
      );
      await client.raw('/1/posts');
      await client.raw('/', {}, { method: 'POST' });
      expect(outcome(await client.raw('/1/posts'))).toBe('stored');
    });

    if (!redis) return;
    test('from the command line', async () => {
      const prefix = `hidden ${isOld}:`;
      const { client, cache } = await site({ ttl: 60, store: makeStore({ prefix }) }, (app) =>
        app.use(behindFunction(Router().use('/:a', posts()))),
      );
      await Promise.all([next(cache, 'store'), client.raw('/1/posts')]);
      await tagstamp(['invalidate', 'route:/:a/posts', '--prefix', prefix], {
        env: { REDIS_URL: redis.url },
      });
      expect(outcome(await client.raw('/1/posts'))).toBe('stored');
    });
  });
});

test('a listener that is wrapped anew for each request does not fill the store', async () => {
  const cache = createCache({ ttl: 60 });
  const client = await serve((req, res) => cache.wrap(says('page'))(req, res));
  expect(await outcomes(client, '/')).toEqual(['stored', 'unknown-route']);
});

test('in Connect, a URL whose start upstream takes off for some has two entries', async () => {
  const app = connect().use((req, _res, next) => {
    if (req.headers['x-admin']) req.url = req.url.replace('/public', '');
    next();
  });
  app.use(createCache({ ttl: 60 }).express()).use((req, res) => res.end(req.url));
  const client = await serve(app);
  expect(await outcomes(client, '/public/home', ADMIN)).toEqual(['stored', 'hit']);
  expect((await client.raw('/public/home', HOST)).text).toBe('/public/home');
});
