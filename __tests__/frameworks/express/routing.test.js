// The application's routing decides which handler answers, and an entry must follow it.
const { once } = require('node:events');
const http2 = require('node:http2');
const { text } = require('node:stream/consumers');
const connect = require('connect');
const { createCache } = require('tagstamp');
const { afterTest } = require('../../support/jest/cleanup');
const { outcome, outcomes, serve } = require('../../support/http');
const { counter, onEachStack } = require('../../support/matrix');

const STAFF = { 'X-Staff': '1' };
const says = (body) => (_req, res) => res.end(body);
const staffOr = (signal) => (req, _res, next) => next(req.get('X-Staff') ? undefined : signal);
const rewrite = (urlOf) => (req, _res, next) => {
  req.url = urlOf(req);
  next();
};

/** Staff and the public each get their own page, from the handler and then from the cache. */
async function expectApart(client, path) {
  for (const expected of ['stored', 'hit']) {
    const [staff, anyone] = [await client.raw(path, STAFF), await client.raw(path)];
    expect([staff.text, outcome(staff)]).toEqual(['staff', expected]);
    expect([anyone.text, outcome(anyone)]).toEqual(['anyone', expected]);
  }
}

onEachStack(({ express, start, site, makeStore }) => {
  describe('two handlers of one URL, one of them behind a check, have separate entries', () => {
    const layouts = {
      'routes with a middleware each': (app, cache) =>
        app
          .get('/', staffOr('route'), cache.express(), says('staff'))
          .get('/', cache.express(), says('anyone')),
      'routes with one middleware': (app, cache) => {
        const cached = cache.express();
        app.use(express.Router().use(staffOr('router')).get('/', cached, says('staff')));
        app.get('/', cached, says('anyone'));
      },
      'routers with a middleware each': (app, cache) =>
        app
          .use(express.Router().use(staffOr('router'), cache.express(), says('staff')))
          .use(cache.express(), says('anyone')),
    };

    test.each(Object.entries(layouts))('on %s', async (_name, build) => {
      const { client } = await start({ ttl: 60 }, build);
      await expectApart(client, '/');
    });

    test.each(Object.entries(layouts))('on %s, in two instances', async (_name, build) => {
      const options = { ttl: 60, store: makeStore() };
      const [first, second] = [await start(options, build), await start(options, build)];
      const host = { Host: 'shop.example' };
      await first.client.raw('/', { ...host, ...STAFF });
      expect((await second.client.raw('/', host)).text).toBe('anyone');
      const res = await second.client.raw('/', { ...host, ...STAFF });
      expect([res.text, outcome(res)]).toEqual(['staff', 'hit']);
    });
  });

  describe('a middleware on one route', () => {
    const account = (req, res) => res.send(req.get('Cookie'));
    const forAll = { ttl: 60, cookies: { ignore: ['*'] }, statuses: [200, 404] };

    test.each([
      ['get', undefined],
      ['get', 'route'],
      ['use', undefined],
    ])('does not store what a later %s() answers after next(%p)', async (how, signal) => {
      const { client } = await start({}, (app, cache) => {
        app.get('/:slug', cache.express(forAll), (_req, _res, next) => next(signal));
        app[how]('/account', account);
      });
      for (const Cookie of ['user=ann', 'user=bob']) {
        const res = await client.raw('/account', { Cookie });
        expect([res.text, outcome(res)]).toEqual([Cookie, 'other-route']);
      }
    });

    test.each([
      ['at the root', (app) => app.use(account)],
      ['with the same parameter', (app) => app.use('/:slug', account)],
      ['on a route with the same parameter', (app) => app.get('/:slug', account)],
    ])('does not store what a handler %s answers after next()', async (_name, mountLater) => {
      const { client } = await start({}, (app, cache) =>
        mountLater(app.get('/:slug', cache.express(forAll), (_req, _res, next) => next())),
      );
      expect(await outcomes(client, '/account')).toEqual(['other-route', 'other-route']);
    });

    test.each(['/:shop', '/:slug'])(
      'does not take what is merged from %s for its own parameter',
      async (mount) => {
        const { client } = await start({}, (app, cache) => {
          const router = express.Router({ mergeParams: true });
          router.get('/:slug', cache.express(forAll), (_req, _res, next) => next());
          app.use(mount, router.use(account));
        });
        expect(await outcomes(client, '/1/account')).toEqual(['other-route', 'other-route']);
      },
    );

    test('stores its answer where validation replaces `req.params`', async () => {
      const validate = (req, _res, next) => {
        req.params = { id: Number(req.params.id) };
        next();
      };
      const { client } = await start({ ttl: 60 }, (app, cache) => {
        const router = express.Router({ mergeParams: true });
        app.get('/:id', cache.express(), validate, counter());
        app.use('/:shop', router.get('/:id', cache.express(), validate, counter()));
      });
      expect(await outcomes(client, '/1')).toEqual(['stored', 'hit']);
      expect(await outcomes(client, '/1/2')).toEqual(['stored', 'hit']);
    });

    test("stores the error page for its own 404, but not another route's", async () => {
      const { client } = await start({}, (app, cache) => {
        app.get('/:slug', cache.express(forAll), (_req, _res, next) => next());
        app.get('/account', (_req, res) => res.sendStatus(404));
      });
      expect(await outcomes(client, '/unknown')).toEqual(['stored', 'hit']);
      expect(await outcomes(client, '/account')).toEqual(['other-route', 'other-route']);
    });

    test('serves the routes that follow, where its own has no handler', async () => {
      const { client } = await start({ ttl: 60 }, (app, cache) => {
        const cached = cache.express();
        const passOn = (_req, _res, next) => next();
        app.get('/last', passOn, cached).all('/all', cached);
        app.get('/wrapped', (...args) => cached(...args));
        app.get('/passed', passOn, passOn).use('/passed', cached);
        app.get('/:any', counter());
      });
      for (const path of ['/last', '/all', '/wrapped', '/passed']) {
        expect(await outcomes(client, path)).toEqual(['stored', 'hit']);
      }
    });
  });

  test('a middleware that is made for each request still gets hits', async () => {
    const { client } = await start({}, (app, cache) =>
      app.use((...args) => cache.express({ ttl: 60 })(...args), counter()),
    );
    expect((await outcomes(client, '/', {}, 3)).at(-1)).toBe('hit');
  });

  test('a router that is mounted within itself is cached', async () => {
    const { client } = await start({ ttl: 60 }, (app, cache) => {
      const folder = express.Router().get('/', cache.express(), counter());
      app.use(folder.use('/:name', folder));
    });
    expect(await outcomes(client, '/a/b')).toEqual(['stored', 'hit']);
  });

  describe('where upstream middleware rewrites the URL', () => {
    test('each result has an entry of its own', async () => {
      const { client } = await start({ ttl: 60 }, (app, cache) => {
        app.use(rewrite((req) => (req.get('X-Staff') ? '/as/staff' : '/as/anyone')));
        app.use('/as', cache.express(), (req, res) => res.send(req.path.slice(1)));
      });
      await expectApart(client, '/me');
    });

    test('strategies and path tags apply by either URL', async () => {
      const strategies = {
        admin: { route: '/admin', bypass: true },
        drafts: { route: '/fr/drafts', bypass: true },
        product: { route: '/products/:id', tags: ['product:{id}'], query: { only: [] } },
      };
      const { client, cache } = await start({ ttl: 60, strategies }, (app, cache) => {
        app.use(rewrite(({ url }) => url.replace('/fr', '')));
        app.use(cache.express(), counter());
      });
      expect(await outcomes(client, '/fr/admin')).toEqual(['bypass', 'bypass']);
      expect(await outcomes(client, '/fr/drafts')).toEqual(['bypass', 'bypass']);
      for (const tag of ['product:1', 'path:/products/1', 'path:/fr/products/1']) {
        await client.raw('/fr/products/1');
        expect(outcome(await client.raw('/fr/products/1?from=mail'))).toBe('hit');
        await cache.invalidate(tag);
        expect(outcome(await client.raw('/fr/products/1'))).toBe('stored');
      }
    });

    test.each([
      ['a list', ['page:{slug}']],
      ['a function', (_req, { slug }) => [`page:${slug}`]],
    ])('tags from %s hold the parameters of both URLs', async (_name, tags) => {
      const strategies = { page: { route: '/:slug', ttl: 60, tags } };
      const { client, cache } = await start({ strategies }, (app, cache) =>
        app.use(
          rewrite(({ url }) => `${url}.html`),
          cache.express(),
          counter(),
        ),
      );
      for (const tag of ['page:about', 'page:about.html']) {
        expect(await outcomes(client, '/about')).toEqual(['stored', 'hit']);
        await cache.invalidate(tag);
      }
      expect(outcome(await client.raw('/about'))).toBe('stored');
    });

    test('`bypass` and `partition` get the parameters of the rewritten URL', async () => {
      const seen = [];
      const note = (_req, { slug }) => void seen.push(slug);
      const strategies = { page: { route: '/:slug', bypass: note, partition: note } };
      const { client } = await start({ strategies }, (app, cache) =>
        app.use(
          rewrite(() => '/rewritten'),
          cache.express(),
          counter(),
        ),
      );
      await client.raw('/sent');
      expect(seen).toEqual(['rewritten', 'rewritten']);
    });

    test('the path that an outer cache middleware saw is a tag too', async () => {
      const { client, cache } = await start({ ttl: 60 }, (app, cache) => {
        app.use(
          rewrite(() => '/second'),
          cache.express(),
        );
        app.use(
          rewrite(() => '/third'),
          cache.express(),
          counter(),
        );
      });
      expect(await outcomes(client, '/first')).toEqual(['stored', 'hit']);
      await cache.invalidate('path:/second');
      expect(outcome(await client.raw('/first'))).toBe('stored');
    });
  });

  test('a GET that downstream middleware makes into a DELETE runs each time', async () => {
    const { client } = await site({ ttl: 60 }, (app) => {
      app.use((req, _res, next) => {
        req.method = 'DELETE';
        next();
      });
      app.delete('/', counter());
    });
    expect(await outcomes(client, '/')).toEqual(['method', 'method']);
  });

  describe('a route tag reaches a response', () => {
    const passOn = (error) => (_req, _res, next) => next(error);
    const items = (handler, holder = express.Router()) => holder.get('/:id', handler);
    test.each([
      ['that later middleware sends', items(passOn()), says('page')],
      ['that a later route sends', items(passOn()), express.Router().get(/./, says('page'))],
      ['that an error handler sends', items(passOn({ status: 404 })), says('unreached')],
      ['after the request has left its app', items(passOn(), express()), says('page')],
    ])('%s', async (_name, first, last) => {
      const { client, cache } = await site({ ttl: 60, statuses: [200, 404] }, (app) => {
        app.use('/shops/:shop', first).use(last);
      });
      expect(await outcomes(client, '/shops/1/2')).toEqual(['stored', 'hit']);
      await cache.invalidate('route:/shops/:shop/:id');
      expect(await outcomes(client, '/shops/1/2')).toEqual(['stored', 'hit']);
    });

    test('of an app that is mounted in a router', async () => {
      const { client, cache } = await site({ ttl: 60 }, (app) =>
        app.use(express.Router().use('/shops/:shop', items(counter(), express()))),
      );
      expect(await outcomes(client, '/shops/1/2')).toEqual(['stored', 'hit']);
      await cache.invalidate('route:/shops/:shop/:id');
      expect(await outcomes(client, '/shops/1/2')).toEqual(['stored', 'hit']);
    });
  });

  test('the handler sees its route', async () => {
    const { client } = await site({ ttl: 60 }, (app) =>
      app.get('/:id', (req, res) => res.send({ ...req }.route.path)),
    );
    expect((await client.raw('/1')).text).toBe('/:id');
  });
});

describe('in Connect', () => {
  test('two hosts on HTTP/2 have separate entries', async () => {
    const cache = createCache({ ttl: 60 });
    const app = connect().use(cache.express());
    const server = http2.createServer(app.use((req, res) => res.end(req.authority)));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const session = http2.connect(`http://127.0.0.1:${server.address().port}`);
    afterTest(() => session.close(() => server.close()));
    for (const host of ['a.example', 'b.example', 'a.example']) {
      expect(await text(session.request({ ':authority': host }))).toBe(host);
    }
    expect(cache.stats().hits).toBe(1);
  });

  test('each result of a rewritten URL has an entry of its own', async () => {
    const app = connect().use(rewrite((req) => (req.headers['x-staff'] ? '/staff' : '/anyone')));
    app.use(createCache({ ttl: 60 }).express()).use((req, res) => res.end(req.url.slice(1)));
    await expectApart(await serve(app), '/me');
  });

  test('what a mount path leaves of a URL is not taken for the URL', async () => {
    const strategies = { outside: { route: ['/', '/list'], bypass: true } };
    const app = connect().use('/api', createCache({ ttl: 60, strategies }).express());
    const client = await serve(app.use(says('page')));
    for (const path of ['/api', '/api?page=2', '/api/list']) {
      expect(await outcomes(client, path)).toEqual(['stored', 'hit']);
    }
  });
});
