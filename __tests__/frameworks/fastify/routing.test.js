const fastify = require('fastify');
const { createCache } = require('tagstamp');
const { fastifySite, runCounter, startFastify } = require('../../support/fastify');
const { outcome, outcomes } = require('../../support/http');
const { closedAfterTest, onEachStore } = require('../../support/matrix');
const { next, record } = require('../../support/sync');

jest.mock('light-my-request', () => globalThis.requireOutsideSandbox('light-my-request'));

const seen = (res) => `${outcome(res)} ${res.text ?? res.body}`;

test("an entry has its route's tag, with the prefix, and the tags of all the policies", async () => {
  const { cache, client } = await startFastify({ tags: ['all'] }, async (app, cache) => {
    await app.register(cache.fastify({ tags: (request) => [request.protocol] }));
    const options = {
      schema: { params: { type: 'object', properties: { id: { type: 'integer' } } } },
      config: { cache: { ttl: 5, tags: ['post:{id}', 'part:{part}'] } },
    };
    app.register(async (blog) => blog.get('/posts/:id/:part?', options, runCounter()), {
      prefix: '/blog',
    });
  });
  const stored = next(cache, 'store');
  expect(await outcomes(client, '/blog/posts/07')).toEqual(['stored', 'hit']);
  expect(await stored).toMatchObject({
    ttl: 5,
    tags: ['path:/blog/posts/07', 'all', 'http', 'post:7', 'part:', 'route:/blog/posts/:id/:part?'],
  });
  await cache.invalidate('route:/blog/posts/:id/:part?');
  expect(seen(await client.raw('/blog/posts/07'))).toBe('stored 2');
});

test('`cache: false` bypasses, and a write invalidates its path and its tags', async () => {
  const { client } = await fastifySite({}, (app) => {
    app.get('/live', { config: { cache: false } }, runCounter());
    app.get('/posts/:id', runCounter());
    app.get('/list', { config: { cache: { tags: ['posts'] } } }, runCounter());
    app.put('/posts/:id', { config: { cache: { invalidates: ['posts'] } } }, async () => 'saved');
  });
  expect(await outcomes(client, '/live')).toEqual(['bypass', 'bypass']);
  const pages = () =>
    Promise.all(
      ['/posts/1', '/posts/2', '/list'].map(async (path) => outcome(await client.raw(path))),
    );
  await pages();
  await client.request('put', '/posts/1').expect(200);
  expect(await pages()).toEqual(['stored', 'hit', 'stored']);
});

test('it applies to its own context and to those within it', async () => {
  const { client } = await startFastify({}, (app, cache) => {
    app.register(async (inner) => {
      await inner.register(cache.fastify());
      inner.get('/inner', runCounter());
      inner.register(async (child) => child.get('/child', runCounter()));
    });
    app.register(async (sibling) => sibling.get('/sibling', runCounter()));
    app.get('/outer', runCounter());
  });
  for (const path of ['/inner', '/child'])
    expect(await outcomes(client, path)).toEqual(['stored', 'hit']);
  for (const path of ['/sibling', '/outer'])
    expect(await outcomes(client, path)).toEqual([undefined, undefined]);
});

describe("a write outside the plugin's context", () => {
  const config = { cache: { invalidates: ['post:{id}'] } };
  const writes = (prefix) => async (app) => app.put(`${prefix}/:id`, { config }, () => 'saved');

  test.each([
    '/earlier/1',
    '/later/1',
    '/nested/1',
    '/root/1',
    '/posts/1',
    '/by-hook/1',
    '/other-cache/1',
  ])('invalidates: PUT %s', async (url) => {
    const { client } = await startFastify({}, (app, cache) => {
      app.register(writes('/earlier'));
      app.register(async (pages) => {
        await pages.register(cache.fastify({ invalidates: ['shop:{shop}'] }));
        pages.get('/posts/:id', { config: { cache: { tags: ['post:{id}'] } } }, runCounter());
      });
      app.register(writes('/later'));
      app.register(async (child) => child.register(writes('/nested')));
      app.put(
        '/by-hook/:id',
        { config, onRequest: (_request, reply) => void reply.send() },
        () => '',
      );
      app.register(async (other) => {
        await other.register(createCache().fastify());
        await writes('/other-cache')(other);
      });
      app.put('/root/:id', { config }, () => 'saved');
      app.put('/posts/:id', { config: { cache: { expiresIn: 5 } } }, () => 'saved');
    });
    for (const path of ['/posts/1', '/posts/2']) await client.raw(path);
    await client.request('put', url).expect(200);
    expect([await outcomes(client, '/posts/1'), await outcomes(client, '/posts/2')]).toEqual([
      ['stored', 'hit'],
      ['hit', 'hit'],
    ]);
  });
});

test('of two plugins on its way, the inner one stores a page, with the tags of both', async () => {
  const { cache, client } = await startFastify({}, async (app, cache) => {
    await app.register(cache.fastify({ tags: ['outer'] }));
    app.register(async (inner) => {
      await inner.register(cache.fastify({ ttl: 5 }));
      inner.get('/', async () => ({ page: 1 }));
    });
  });
  const stores = record(cache, 'store');
  expect([await client.raw('/'), await client.raw('/')].map(seen)).toEqual([
    'stored {"page":1}',
    'hit {"page":1}',
  ]);
  expect(stores).toMatchObject([{ ttl: 5, tags: expect.arrayContaining(['outer']) }]);
});

test('routes that differ only by a constraint have their own entries', async () => {
  const { client } = await fastifySite({}, (app) => {
    for (const version of ['1.0.0', '2.0.0'])
      app.get('/', { constraints: { version } }, async () => version);
  });
  const found = [];
  for (const version of ['1.x', '2.x', '1.0.0'])
    found.push(seen(await client.raw('/', { 'Accept-Version': version })));
  expect(found).toEqual(['stored 1.0.0', 'stored 2.0.0', 'hit 1.0.0']);
});

test('two apps with one plugin have their own entries', async () => {
  const plugin = createCache({ ttl: 60 }).fastify();
  const apps = [];
  for (const name of ['public', 'admin'])
    apps.push((await fastify().register(plugin)).get('/', async () => name));
  expect([await apps[0].inject('/'), await apps[1].inject('/')].map(seen)).toEqual([
    'stored public',
    'stored admin',
  ]);
});

test('a strategy matches every spelling of a path that the router does, and a rewritten one', async () => {
  const strategies = { post: { route: '/posts/:id', tags: ['post:{id}'] } };
  const rewriteUrl = ({ url }) => url.replace('/latest', '/posts/1');
  const { cache, client } = await fastifySite(
    { strategies },
    (app) => app.get('/posts/:id', runCounter()),
    { rewriteUrl },
  );
  for (const path of ['/%70osts/1', '/latest']) {
    expect(await outcomes(client, path)).toEqual(['stored', 'hit']);
    await cache.invalidate('post:1');
    expect(outcome(await client.raw(path))).toBe('stored');
  }
});

test('what the not-found handler answers for a route is not stored', async () => {
  const { client } = await fastifySite({}, (app) => {
    app.setNotFoundHandler((_request, reply) => reply.code(200).send('app shell'));
    app.get('/', (_request, reply) => reply.callNotFound());
  });
  expect(await outcomes(client, '/')).toEqual(['other-route', 'other-route']);
});

test('a route from before the plugin is not cached, which is reported once, but it invalidates', async () => {
  const { cache, client } = await startFastify({}, async (app, cache) => {
    app.register(cache.fastify());
    app.get('/health', { config: { cache: false } }, runCounter());
    app.get('/early', runCounter());
    app.post('/early', { config: { cache: { invalidates: ['posts'] } } }, async () => 'saved');
  });
  const [errors, invalidations] = [record(cache, 'error'), record(cache, 'invalidate')];
  await client.raw('/health');
  expect(await outcomes(client, '/early')).toEqual(['unknown-route', 'unknown-route']);
  expect(errors).toMatchObject([
    {
      code: 'TAGSTAMP_UNKNOWN_ROUTE',
      message: expect.stringMatching(/\/early .* await app.register/),
    },
  ]);
  await client.request('post', '/early').expect(200);
  expect(invalidations).toMatchObject([{ tags: ['path:/early', 'posts'] }]);
});

test('an outer plugin does not store a page whose inner plugin came too late', async () => {
  const { cache, client } = await fastifySite({}, (app, cache) => {
    app.register(
      async (inner) => void inner.register(cache.fastify({ bypass: true })).get('/', runCounter()),
    );
  });
  cache.on('error', () => {});
  expect(await outcomes(client, '/')).toEqual(['skip', 'skip']);
});

test.each(['/caf%C3%A9', '/admin;x'])("a strategy's bypass applies to %s", async (path) => {
  const route = ['/café', '/admin'];
  const { client } = await fastifySite(
    { strategies: { live: { route, bypass: true } } },
    (app) => route.forEach((url) => app.get(url, runCounter())),
    { routerOptions: { useSemicolonDelimiter: true } },
  );
  expect(seen(await client.raw(path))).toBe('bypass 1');
});

test('mistakes are named', async () => {
  const cache = createCache();
  const app = await fastify().register(cache.fastify());
  const route = (policy) => () => app.get('/a', { config: { cache: policy } }, runCounter());
  expect(route({ tll: 60 })).toThrow(/config.cache of \/a.*tll.*ttl/);
  expect(route(60)).toThrow(/config.cache of \/a/);
  expect(() => cache.fastify({ ttl: 'soon' })).toThrow('cache.fastify(): ttl');
  await expect(fastify().register(cache.fastify).ready()).rejects.toThrow(
    'app.register(cache.fastify())',
  );
  await expect(fastify().register(cache.fastify(), { ttl: 60 }).ready()).rejects.toThrow(
    'the option ttl',
  );
});

onEachStore(({ makeStore }) => {
  test('inject() meets the cache, for reads and writes', async () => {
    const cache = closedAfterTest(createCache({ ttl: 60, store: makeStore() }));
    const app = await fastify().register(cache.fastify());
    app.get('/', runCounter()).post('/', async () => 'saved');
    const first = await app.inject('/');
    const hit = await app.inject('/');
    expect([first, hit].map(seen)).toEqual(['stored 1', 'hit 1']);
    expect(
      (await app.inject({ url: '/', headers: { 'if-none-match': hit.headers.etag } })).statusCode,
    ).toBe(304);
    expect((await app.inject({ method: 'HEAD', url: '/' })).headers['content-length']).toBe('1');
    expect((await app.inject({ method: 'POST', url: '/' })).body).toBe('saved');
    expect(seen(await app.inject('/'))).toBe('stored 2');
    expect(outcome(await app.inject({ url: '/', headers: { 'x-token': 'ann' } }))).toBe(
      'credential-header',
    );
  });
});

test('a tag has a parameter that the schema removes', async () => {
  const schema = {
    params: {
      type: 'object',
      properties: { id: { type: 'integer' } },
      additionalProperties: false,
    },
  };
  const { cache, client } = await fastifySite({}, (app) => {
    const config = { cache: { invalidates: ['shop:{shop}', 'item:{id}'] } };
    app.put('/:shop/:id', { schema, config }, async ({ params }) => params);
  });
  const invalidated = next(cache, 'invalidate');
  await client.request('put', '/north/07').expect({ id: 7 });
  expect((await invalidated).tags).toEqual(['path:/north/07', 'shop:north', 'item:7']);
});

test('under attachValidation, an invalid request gets no stored page', async () => {
  const schema = { headers: { type: 'object', required: ['accept-language'] } };
  const { client } = await fastifySite({}, (app) =>
    app.get('/', { schema, attachValidation: true }, async ({ validationError }) =>
      validationError ? 'invalid' : 'page',
    ),
  );
  expect(await outcomes(client, '/', { 'Accept-Language': 'en' })).toEqual(['stored', 'hit']);
  expect(seen(await client.raw('/'))).toBe('bypass invalid');
});

test('a route with a params schema keeps a check that is added late to its own array', async () => {
  const preValidation = [];
  const schema = { params: { type: 'object', properties: { id: { type: 'integer' } } } };
  const { client } = await fastifySite({}, async (app) => {
    await app.get('/:id', { schema, preValidation }, runCounter());
    preValidation.push(async (_request, reply) => reply.code(403).send());
  });
  expect((await client.raw('/1')).status).toBe(403);
});
