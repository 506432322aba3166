const compress = require('@fastify/compress');
const cors = require('@fastify/cors');
const etag = require('@fastify/etag');
const rateLimit = require('@fastify/rate-limit');
const { createCache } = require('tagstamp');
const { fastifySite, runCounter, startFastify } = require('../../support/fastify');
const { decoded, outcome, outcomes } = require('../../support/http');
const { closedAfterTest } = require('../../support/matrix');
const { record } = require('../../support/sync');

jest.mock('light-my-request', () => globalThis.requireOutsideSandbox('light-my-request'));

const cookie = globalThis.requireOutsideSandbox('@fastify/cookie');

const LONG = 'compressible '.repeat(200);
/** For hooks that only echo `X-Who`, which would otherwise select the entry. */
const ECHOED = { autoVary: { ignore: ['x-who'] } };
const seen = (res) => `${outcome(res)} ${res.text}`;

describe.each(['before', 'after'])('registered %s the cache', (order) => {
  /** `add` registers hooks and plugins, and `routes` comes last. */
  const site = (add, routes, options) =>
    startFastify(options, async (app, cache) => {
      if (order === 'before') await add(app);
      await app.register(cache.fastify());
      if (order === 'after') await add(app);
      routes(app);
    });

  const PLACES = {
    'an onRequest hook': (app, check) => app.addHook('onRequest', check),
    'a preHandler hook': (app, check) => app.addHook('preHandler', check),
    "a route's preHandler": (app, check) =>
      app.addHook(
        'onRoute',
        (route) => void (route.preHandler = [route.preHandler ?? [], check].flat()),
      ),
  };

  test.each(Object.keys(PLACES))(
    '%s refuses a stored page, and names its partition',
    async (place) => {
      const banned = new Set();
      async function check(request, reply) {
        request.user = request.headers.authorization;
        if (banned.has(request.user)) return reply.code(403).send('no');
      }
      const { client } = await site(
        (app) => PLACES[place](app, check),
        (app) => app.get('/', async (request) => request.user),
        { partition: (request) => request.user },
      );
      const get = async (Authorization) => seen(await client.raw('/', { Authorization }));
      expect([await get('ann'), await get('bob'), await get('ann')]).toEqual([
        'stored ann',
        'stored bob',
        'hit ann',
      ]);
      banned.add('ann');
      expect(await get('ann')).toBe('undefined no');
    },
  );

  test("a hook's headers belong to each request", async () => {
    const naming = (name) => async (request, reply) => {
      if (request.headers['x-who']) reply.header(name, request.headers['x-who']);
    };
    const { client } = await site(
      (app) =>
        app
          .addHook('onRequest', naming('x-a'))
          .addHook('preHandler', naming('x-b'))
          .addHook('onSend', naming('x-c')),
      (app) => app.get('/', async () => ({ page: 1 })),
      ECHOED,
    );
    const found = [];
    for (const headers of [{ 'X-Who': 'ann' }, { 'X-Who': 'bob' }, {}]) {
      const res = await client.raw('/', headers);
      found.push([outcome(res), ...['x-a', 'x-b', 'x-c'].map((name) => res.headers[name])].join());
    }
    expect(found).toEqual(['stored,ann,ann,ann', 'hit,bob,bob,bob', 'hit,,,']);
  });

  test('an onSend hook changes each body once, and then there is no stored ETag or range', async () => {
    const { client } = await site(
      (app) =>
        app.addHook(
          'onSend',
          async ({ headers }, _reply, payload) => `${JSON.parse(payload).page} ${headers['x-who']}`,
        ),
      (app) => app.get('/', async () => ({ page: 'for' })),
    );
    expect(seen(await client.raw('/', { 'X-Who': 'ann' }))).toBe('stored for ann');
    const hit = await client.raw('/', { 'X-Who': 'bob', Range: 'bytes=0-1' });
    expect([seen(hit), hit.status, hit.headers.etag]).toEqual(['hit for bob', 200, undefined]);
  });

  test("a preSerialization hook's work is stored, also if a plugin adds it to the route", async () => {
    const masking = jest.fn(
      async (_request, reply, { secret, ...rest }) => (reply.header('x-count', '1'), rest),
    );
    const { client } = await site(
      (app) =>
        app.addHook(
          'onRoute',
          (route) => void (route.preSerialization = [route.preSerialization ?? [], masking].flat()),
        ),
      (app) => app.get('/', async () => ({ name: 'ann', secret: 1 })),
    );
    await client.raw('/');
    const hit = await client.raw('/');
    expect([seen(hit), hit.headers['x-count']]).toEqual(['hit {"name":"ann"}', '1']);
    expect(masking).toHaveBeenCalledTimes(1);
  });

  test("@fastify/cookie: a hook's cookie goes out on a hit, and a handler's keeps its page out", async () => {
    const { client } = await site(
      async (app) => {
        await app.register(cookie);
        app.addHook(
          'preHandler',
          async ({ headers }, reply) =>
            void (headers['x-who'] && reply.setCookie('visit', headers['x-who'])),
        );
      },
      (app) =>
        app
          .get('/', runCounter())
          .get('/own', async (_request, reply) => reply.setCookie('id', '1').send('')),
      ECHOED,
    );
    await client.raw('/');
    const hit = await client.raw('/', { 'X-Who': 'bob' });
    expect([seen(hit), hit.headers['set-cookie']]).toEqual([
      'hit 1',
      [expect.stringMatching(/^visit=bob/)],
    ]);
    expect((await client.raw('/')).headers['set-cookie']).toBeUndefined();
    expect(await outcomes(client, '/own')).toEqual(['set-cookie', 'set-cookie']);
  });

  test('@fastify/cors answers each origin', async () => {
    const { client } = await site(
      (app) => app.register(cors, { origin: true }),
      (app) => app.get('/', runCounter()),
    );
    for (const Origin of ['https://a.example', 'https://b.example', 'https://a.example']) {
      const { headers } = await client.raw('/', { Origin });
      expect(headers).toMatchObject({ 'access-control-allow-origin': Origin, vary: 'Origin' });
    }
    expect(outcome(await client.raw('/', { Origin: 'https://b.example' }))).toBe('hit');
  });

  test('@fastify/compress gives each client its coding, from one rendering', async () => {
    const { client } = await site(
      (app) => app.register(compress),
      (app) => app.get('/', async () => LONG),
    );
    const found = [];
    for (const coding of ['gzip', 'br', 'identity', 'gzip']) {
      const res = await client.raw('/', { 'Accept-Encoding': coding });
      expect(decoded(res)).toBe(LONG);
      found.push(`${outcome(res)} ${res.headers['content-encoding']}`);
    }
    expect(found).toEqual(['stored gzip', 'hit br', 'hit undefined', 'hit gzip']);
  });

  test('@fastify/rate-limit counts hits, once each', async () => {
    const { client } = await site(
      (app) => app.register(rateLimit, { max: 3 }),
      (app) => app.get('/', runCounter()),
    );
    const found = [];
    while (found.length < 4) {
      const res = await client.raw('/');
      found.push(`${res.status} ${outcome(res)} ${res.headers['x-ratelimit-remaining']}`);
    }
    expect(found).toEqual(['200 stored 2', '200 hit 1', '200 hit 0', '429 undefined 0']);
  });

  test("@fastify/etag's tag is the same on a hit, and gets its 304", async () => {
    const { client } = await site(
      (app) => app.register(etag),
      (app) => app.get('/', runCounter()),
    );
    const tag = (await client.raw('/')).headers.etag;
    expect((await client.raw('/')).headers.etag).toBe(tag);
    const res = await client.raw('/', { 'If-None-Match': tag });
    expect([res.status, outcome(res)]).toEqual([304, 'hit']);
  });
});

test("a hit repeats what the handler did to the hooks' headers", async () => {
  let requests = 0;
  const { client } = await fastifySite({}, (app) => {
    app.addHook('onRequest', async (_request, reply) => {
      reply.headers({
        'x-gone': 'hook',
        'x-owner': ++requests === 1 ? 'handler' : 'hook',
        link: `</${requests}>`,
      });
    });
    app.get('/', async (_request, reply) => {
      reply.removeHeader('x-gone').header('x-owner', 'handler');
      return reply.header('link', `${reply.getHeader('link')}, </page>`).send('page');
    });
  });
  await client.raw('/');
  const hit = await client.raw('/');
  expect([outcome(hit), hit.headers['x-gone']]).toEqual(['hit', undefined]);
  expect(hit.headers).toMatchObject({ 'x-owner': 'handler', link: '</2>, </page>' });
});

test("a page that shows a hook's header is not given to a request with another", async () => {
  const { client } = await fastifySite({}, (app) => {
    app.addHook(
      'onRequest',
      async ({ headers }, reply) => void reply.header('x-theme', headers['x-theme']),
    );
    app.get('/', async (_request, reply) => reply.getHeader('x-theme'));
  });
  for (const theme of ['dark', 'light'])
    expect((await client.raw('/', { 'X-Theme': theme })).text).toBe(theme);
});

test('headers that a hook has assigned select the entry', async () => {
  const { client } = await fastifySite({}, (app) => {
    app.addHook(
      'onRequest',
      async (request) => void (request.headers = { 'x-shop': request.headers['x-from'] }),
    );
    app.get('/', async (request) => request.headers['x-shop']);
  });
  const found = [];
  for (const shop of ['a', 'b', 'a']) found.push(seen(await client.raw('/', { 'X-From': shop })));
  expect(found).toEqual(['stored a', 'stored b', 'hit a']);
});

test('onResponse runs on a hit', async () => {
  const statuses = [];
  const { client } = await fastifySite({}, (app) => {
    app.addHook('onResponse', async (_request, reply) => void statuses.push(reply.statusCode));
    app.get('/', runCounter());
  });
  await outcomes(client, '/', {}, 3);
  expect(statuses.slice(0, 2)).toEqual([200, 200]);
});

test('a header that is named like a credential makes a request personal, though only a hook reads it', async () => {
  const { cache, client } = await fastifySite({}, (app) => {
    app.addHook(
      'onRequest',
      async (request) => void (request.user = request.headers['x-access-token']),
    );
    const me = async (request) => request.user ?? 'guest';
    app.get('/', me).get('/own', { config: { cache: { partition: ({ user }) => user } } }, me);
  });
  const bypasses = record(cache, 'bypass');
  expect(await outcomes(client, '/', { 'X-CDN-Secret': '1' })).toEqual(['stored', 'hit']);
  for (const user of ['ann', 'bob']) {
    expect(seen(await client.raw('/', { 'X-Access-Token': user }))).toBe(
      `credential-header ${user}`,
    );
    expect(await outcomes(client, '/own', { 'X-Access-Token': user })).toEqual(['stored', 'hit']);
  }
  expect(bypasses[0].header).toBe('x-access-token');
});

describe.each([
  ['one plugin', 1],
  ['two plugins', 2],
])('behind %s, a custom header that only a hook reads', (_plugins, count) => {
  const tenantSite = (options, innerPolicy) =>
    startFastify(options, async (app, cache) => {
      app.addHook('onRequest', async (request) => {
        const { 'x-tenant-id': tenant, 'x-access-token': token } = request.headers;
        request.tenant = tenant ?? token ?? 'none';
        request.log.info([request.headers['user-agent'], request.headers['x-request-id']]);
      });
      if (count === 2) await app.register(cache.fastify());
      await app.register(cache.fastify(innerPolicy));
      app.get('/', async (request, reply) => reply.type('text/html').send(request.tenant));
    });

  async function pagesFor(client, name, values) {
    const pages = [];
    for (const [index, value] of values.entries()) {
      const others = { 'User-Agent': index, 'X-Request-Id': index, 'X-Unread': index };
      pages.push(seen(await client.raw('/', { ...others, ...(value && { [name]: value }) })));
    }
    return pages;
  }

  test.each([false, true])('selects the entry, with shell: %s', async (shell) => {
    const { client } = await tenantSite(
      { autoVary: { ignore: shell ? ['user-agent'] : [] } },
      { shell },
    );
    expect(await pagesFor(client, 'X-Tenant-Id', ['a', 'b', '', 'a', 'b', ''])).toEqual([
      ...['stored a', 'stored b', 'stored none'],
      ...['hit a', 'hit b', 'hit none'],
    ]);
  });

  test('selects it under inject() too', async () => {
    const { app } = await tenantSite({});
    const pages = [];
    for (const tenant of ['a', 'b', 'a']) {
      const res = await app.inject({ url: '/', headers: { 'X-Tenant-Id': tenant } });
      pages.push(`${outcome(res)} ${res.body}`);
    }
    expect(pages).toEqual(['stored a', 'stored b', 'hit a']);
  });

  test('is reported if it has hundreds of values', async () => {
    const { cache, client } = await tenantSite({});
    const errors = record(cache, 'error');
    await pagesFor(
      client,
      'X-Tenant-Id',
      Array.from({ length: 200 }, (_it, index) => `t${index}`),
    );
    expect(errors).toMatchObject([
      { code: 'TAGSTAMP_TOO_MANY_VARIANTS', message: expect.stringContaining('x-tenant-id') },
    ]);
  });

  test('makes the request personal if it is a token', async () => {
    const { client } = await tenantSite({});
    expect(await pagesFor(client, 'X-Access-Token', ['a', 'b'])).toEqual([
      'credential-header a',
      'credential-header b',
    ]);
  });

  test.each([
    ['autoVary.ignore', { autoVary: { ignore: ['x-tenant-id'] } }],
    ['a partition', { partition: () => 'all' }],
  ])('does not select it under %s', async (_option, options) => {
    const { client } = await tenantSite(options);
    expect(await pagesFor(client, 'X-Tenant-Id', ['a', 'b'])).toEqual(['stored a', 'hit a']);
  });
});

test('a custom header selects the entry if a hook reads it after a validator has replaced the headers', async () => {
  const { client } = await fastifySite({}, (app) =>
    app.get('/', {
      schema: { headers: { type: 'object' } },
      validatorCompiler: () => (headers) => ({ value: { ...headers } }),
      preHandler: async (request) => void (request.tenant = request.headers['x-tenant-id']),
      handler: async (request) => request.tenant,
    }),
  );
  const pages = [];
  for (const tenant of ['a', 'b', 'a'])
    pages.push(seen(await client.raw('/', { 'X-Tenant-Id': tenant })));
  expect(pages).toEqual(['stored a', 'stored b', 'hit a']);
});

test('a write that a hook answers invalidates, unless it is refused', async () => {
  const { cache, client } = await fastifySite({}, (app) => {
    const preHandler = async ({ params }, reply) => reply.code(Number(params.status)).send('');
    app.post(
      '/:status',
      { preHandler, config: { cache: { invalidates: ['posts'] } } },
      runCounter(),
    );
  });
  const events = record(cache, 'invalidate');
  for (const status of [403, 200]) await client.request('post', `/${status}`).expect(status);
  expect(events).toMatchObject([{ tags: ['path:/200', 'posts'] }]);
});

describe.each([
  ['one cache plugin', false],
  ['nested ones', true],
])('with %s', (_plugins, isNested) => {
  const check = async (request, reply) => request.headers.banned && reply.code(403).send();
  const traced = (hook) => (request, reply, done) => hook(request, reply, done);

  const awaited = (hook) => async (request, reply) => hook(request, reply);

  /** `change` gets the route's options and its own array of hooks, after the route is declared. */
  async function changedLate(change) {
    const { client } = await fastifySite({}, async (app) => {
      const [routes, given] = [[], []];
      app.addHook('onRoute', (route) => void routes.push(route));
      await app.register(async (child) => {
        if (isNested) await child.register(closedAfterTest(createCache({ ttl: 60 })).fastify());
        child.get('/', { preHandler: given }, runCounter());
      });
      change(routes[0], given);
    });
    return client;
  }

  test.each([
    ['assigns to a route', (route) => (route.preHandler = [...route.preHandler, check])],
    ['pushes to a route', (route) => route.preHandler.push(check)],
    ["pushes to the route's own array", (_route, given) => given.push(check)],
    ["puts into the route's own array", (_route, given) => (given[0] = check)],
    [
      'pushes after the list was assigned to itself',
      (route, given) => {
        route.preHandler = route.preHandler || [];
        given.push(check);
      },
    ],
    ['nests in a list', (route) => (route.preHandler = [route.preHandler, check])],
    [
      'pushes while another has kept the list',
      (route, given) => {
        const kept = route.preHandler;
        given.push(check);
        kept.push(async () => {});
      },
    ],
    [
      'adds behind async wrappers',
      (route) => (route.preHandler = [...route.preHandler.map(awaited), check]),
    ],
    [
      'adds behind wrapped hooks',
      (route) => (route.preHandler = [...route.preHandler.map(traced), check]),
    ],
  ])('a check that a plugin later %s refuses a stored page', async (_how, change) => {
    const client = await changedLate(change);
    expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
    expect((await client.raw('/', { Banned: '1' })).status).toBe(403);
  });

  test('a check that is pushed to a GET route guards its HEAD route', async () => {
    const client = await changedLate((route) => route.preHandler.push(check));
    await client.raw('/');
    expect((await client.raw('/', { Banned: '1' }, { method: 'HEAD' })).status).toBe(403);
  });

  test('an onSend hook that is added later runs on a hit', async () => {
    const stamp = async (request, reply) => void reply.header('X-Id', request.headers.id);
    const client = await changedLate((route) => route.onSend.push(stamp));
    await client.raw('/', { Id: '1' });
    const res = await client.raw('/', { Id: '2' });
    expect([outcome(res), res.headers['x-id']]).toEqual(['hit', '2']);
  });
});

describe("a route that is made from another's options", () => {
  /** Returns the options as the `onRoute` hooks have left them. */
  async function declared(app, options) {
    const routes = [];
    app.addHook('onRoute', (route) => void routes.push(route));
    await app.route(options).after();
    return routes[0];
  }

  test('is not cached outside the plugin', async () => {
    const { client } = await startFastify({}, async (app, cache) => {
      let original;
      await app.register(async (child) => {
        await child.register(cache.fastify());
        original = await declared(child, { method: 'GET', url: '/a', handler: runCounter() });
      });
      app.route({ ...original, url: '/b' });
    });
    await client.request('get', '/b').expect(200, '1');
    await client.request('get', '/b').expect(200, '2');
  });

  test('invalidates by its own policy, when a hook answers', async () => {
    const { client, cache } = await fastifySite({}, async (app) => {
      const answer = async (_request, reply) => reply.send('done');
      const write = { method: 'POST', url: '/a', preHandler: answer, handler: answer };
      const original = await declared(app, write);
      const config = { ...original.config, cache: { invalidates: ['b'] } };
      app.route({ ...original, url: '/b', config });
    });
    const events = record(cache, 'invalidate');
    await client.request('post', '/b').expect(200);
    expect(events).toMatchObject([{ tags: ['path:/b', 'b'] }]);
  });
});
