const { outcome, outcomes } = require('../../support/http');
const { counter, onEachStack } = require('../../support/matrix');
const { record, signal } = require('../../support/sync');

onEachStack(({ express, start, site }) => {
  /** Warms the paths, invalidates, and returns those that are rendered again. */
  async function reachedBy({ client, cache }, tags, paths) {
    for (const path of paths) expect((await outcomes(client, path)).at(-1)).toBe('hit');
    await cache.invalidate(tags);
    const reached = [];
    for (const path of paths) if (outcome(await client.raw(path)) !== 'hit') reached.push(path);
    return reached;
  }

  test("a route handler's invalidation makes the very next request fresh", async () => {
    const prices = { 1: '10', 2: '20' };
    const strategies = { product: { route: '/products/:id', ttl: '1h', tags: ['product:{id}'] } };
    const { client } = await site({ strategies }, (app, { invalidate }) => {
      app.get('/products/:id', (req, res) => res.send(prices[req.params.id]));
      app.put('/products/:id', express.text(), async (req, res) => {
        prices[req.params.id] = req.body;
        await invalidate([`product:${req.params.id}`]);
        res.sendStatus(204);
      });
    });
    await client.request('get', '/products/1').expect('10');
    await client.request('get', '/products/2').expect('20');
    await client.request('put', '/products/1').type('text').send('11').expect(204);
    await client
      .request('get', '/products/1')
      .expect('11')
      .expect('Cache-Status', /stored/);
    await client.request('get', '/products/1').expect('11').expect('Cache-Status', /hit/);
    await client.request('get', '/products/2').expect('20').expect('Cache-Status', /hit/);
  });

  test.each(['tagged early', 'tagged late', 'cleared'])(
    'a rendering that was overtaken by a write is not served again: %s',
    async (how) => {
      let version = 'v1';
      const [hasRead, mayEnd] = [signal(), signal()];
      const { client, cache } = await site({ ttl: 60 }, (app, cache) =>
        app.get('/', async (_req, res) => {
          if (how === 'tagged early') cache.tag(res, 'data');
          const read = version;
          hasRead.fire();
          await mayEnd;
          if (how === 'tagged late') cache.tag(res, 'data');
          res.send(read);
        }),
      );
      const slow = client.get('/');
      await hasRead;
      version = 'v2';
      await (how === 'cleared' ? cache.clear() : cache.invalidate('data'));
      mayEnd.fire();
      expect((await slow).text).toBe('v1');
      expect((await client.get('/')).text).toBe('v2');
    },
  );

  test('an invalidation reaches exactly the tag that it names', async () => {
    const tags = [
      'post:1',
      'post:10',
      'Post:1',
      'post:*',
      '*',
      'a b',
      'a,b',
      'a',
      '{a}',
      '🙂',
      '🙃',
    ];
    tags.push('clock', 'floor', 'epoch', '__proto__', "'); return 1 --", 'a\r\nb', 'a\0');
    const paths = tags.map((_tag, index) => `/${index}`);
    const running = await site({ ttl: 60 }, (app, cache) =>
      app.get('/:index', (req, res) => {
        cache.tag(res, tags[req.params.index]);
        res.send('page');
      }),
    );
    for (const [index, tag] of tags.entries()) {
      expect(await reachedBy(running, tag, paths)).toEqual([paths[index]]);
    }
  });

  test('the last of 10,000 tags counts, on a response and in a call', async () => {
    const many = (prefix) => Array.from({ length: 10_000 }, (_item, index) => prefix + index);
    const running = await site({ ttl: 60, tags: () => many('t') }, (app) =>
      app.get('/', counter()),
    );
    expect(await reachedBy(running, many('other'), ['/'])).toEqual([]);
    expect(await reachedBy(running, 't9999', ['/'])).toEqual(['/']);
    expect(await reachedBy(running, [...many('other'), 't0'], ['/'])).toEqual(['/']);
  });

  test('a path tag reaches every query and spelling of the path', async () => {
    const running = await site({ ttl: 60 }, (app) => app.use(counter()));
    const spellings = ['/caf%C3%A9', '/CAF%c3%a9/', '/%63af%C3%A9?x=1', '//caf%C3%A9'];
    const paths = [...spellings, '/caf%C3%A9/menu', '/'];
    for (const tag of ['path:/café', 'path:/Caf%C3%A9/', 'path:/café?page=2']) {
      expect(await reachedBy(running, tag, paths)).toEqual(spellings);
    }
    expect(await reachedBy(running, 'path:/', paths)).toEqual(['/']);
  });

  test("strategy and route tags reach a strategy's pages", async () => {
    const strategies = { shop: { route: ['/p/:id', /^\/list$/] } };
    const running = await site({ ttl: 60, strategies }, (app) => app.use(counter()));
    const paths = ['/p/1', '/P/2', '/list', '/other'];
    expect(await reachedBy(running, 'strategy:shop', paths)).toEqual(['/p/1', '/P/2', '/list']);
    expect(await reachedBy(running, 'route:/p/:id', paths)).toEqual(['/p/1', '/P/2']);
    expect(await reachedBy(running, `route:${/^\/list$/}`, paths)).toEqual(['/list']);
  });

  test("a route tag names the framework's route with its mount path", async () => {
    const running = await site({ ttl: 60 }, (app) => {
      const items = express.Router().get('/', counter()).get('/:itemId', counter());
      app.use('/a', items).use('/b', items).use('/users/:user/items', items);
      app.use('/v:version', express().use('/shops/:shop', express.Router().use('/items', items)));
      app.get(['/x', '/y'], counter());
    });
    const users = ['/users/7/items/1', '/users/users/items/2', '/users/a%20b/items/3'];
    const shops = ['/v1/shops/1/items/1', '/v2/shops/north/items/1'];
    const paths = ['/a', '/a/1', '/A/2', '/b/1', ...users, ...shops, '/x', '/y'];
    const reached = (pattern) => reachedBy(running, `route:${pattern}`, paths);

    expect(await reached('/a')).toEqual(['/a']);
    expect(await reached('/a/:itemId')).toEqual(['/a/1', '/A/2']);
    expect(await reached('/users/:user/items/:itemId')).toEqual(users);
    expect(await reached('/users/7/items/:itemId')).toEqual([users[0]]);
    expect(await reached('/v:version/shops/:shop/items/:itemId')).toEqual(shops);
    expect(await reached('/y')).toContain('/y');
  });

  test('tags add up from the defaults, the strategy, the adapter, upstream and the handler', async () => {
    const strategies = { s: { route: '/:id', tags: (_req, { id }) => [`strategy-${id}`] } };
    const running = await start({ ttl: 60, tags: ['default'], strategies }, (app, cache) => {
      app.use((_req, res, next) => {
        cache.tag(res, 'upstream');
        next();
      });
      app.get('/:name', cache.express({ tags: ['adapter-{name}'] }), (_req, res) => {
        res.write('page');
        cache.tag({ res }, ['handler']);
        res.end();
      });
    });
    for (const tag of ['default', 'strategy-a b', 'adapter-a b', 'upstream', 'handler']) {
      expect(await reachedBy(running, tag, ['/a%20b'])).toEqual(['/a%20b']);
    }
  });

  test('clear() reaches everything, and an empty list nothing', async () => {
    const running = await site({ ttl: 60 }, (app) => app.use(counter()));
    expect(await reachedBy(running, [], ['/a', '/b'])).toEqual([]);
    await running.cache.clear();
    expect(await outcomes(running.client, '/a')).toEqual(['stored', 'hit']);
    expect(await outcomes(running.client, '/b')).toEqual(['stored', 'hit']);
  });

  test.each(['tag', 'skip'])(
    '%s() after the end takes the entry back, and says so',
    async (call) => {
      const { client, cache } = await site({ ttl: 60 }, (app, cache) =>
        app.get('/', (_req, res) => {
          res.send('page');
          cache[call](res, 'late');
        }),
      );
      const errors = record(cache, 'error');
      // The first use of a script costs Redis a second trip, which the next request could overtake.
      await cache.invalidate('warm-up');
      expect(await outcomes(client, '/')).not.toContain('hit');
      expect(errors[0].code).toBe('TAGSTAMP_RESPONSE_ENDED');
    },
  );

  test('a response is not stored where tag() refused one of its tags', async () => {
    const { client } = await site({ ttl: 60 }, (app, cache) =>
      app.get('/', (_req, res) => {
        try {
          cache.tag(res, [42]);
        } catch (error) {
          res.send(error.code);
        }
      }),
    );
    const res = await client.get('/');
    expect([res.text, outcome(res)]).toEqual(['TAGSTAMP_INVALID_TAG', 'skip']);
  });

  test.each([
    ['tag', ['stored', 'hit', 'stored']],
    ['skip', ['skip', 'skip', 'skip']],
  ])("%s() counts from within a policy's callback", async (method, expected) => {
    const partition = async (req) => void cache[method](req.res, 'early');
    const { cache, client } = await site({ ttl: 60, partition }, (app) => app.use(counter()));
    const before = await outcomes(client, '/');
    await cache.invalidate('early');
    expect([...before, outcome(await client.raw('/'))]).toEqual(expected);
  });
});
