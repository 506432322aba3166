// Fragments beside each framework's own compression and sessions.
const { once } = require('node:events');
const { setImmediate: tick } = require('node:timers/promises');
const { createGunzip } = require('node:zlib');
const compression = require('compression');
const express = require('express');
const session = require('express-session');
const fastify = require('fastify');
const Koa = require('koa');
const koaCompress = require('koa-compress');
const { createCache } = require('tagstamp');
const { as, seen } = require('../../support/fragments');
const { decoded, outcome, serve, serveHttp2 } = require('../../support/http');
const { record } = require('../../support/sync');

jest.mock('light-my-request', () => globalThis.requireOutsideSandbox('light-my-request'));

const LONG = 'compressible '.repeat(200);
const greeting = { render: async ({ headers }) => (await tick(), headers.cookie) };
const inOrder = (order, ours, other) => (order === 'before' ? [other, ours] : [ours, other]);

const COMPRESSING = {
  Express: (cache, order) =>
    express().use(inOrder(order, cache.express(), compression()), (_req, res) =>
      res.send(LONG + cache.fragment(res, 'greeting')),
    ),
  Koa(cache, order) {
    const app = inOrder(order, cache.koa(), koaCompress()).reduce(
      (app, each) => app.use(each),
      new Koa(),
    );
    return app
      .use((ctx) =>
        Object.assign(ctx, { type: 'html', body: LONG + cache.fragment(ctx, 'greeting') }),
      )
      .callback();
  },
  async Fastify(cache, order) {
    const app = fastify();
    for (const plugin of inOrder(order, cache.fastify(), require('@fastify/compress')))
      await app.register(plugin);
    app.get(
      '/',
      async (_request, reply) =>
        void reply.type('text/html').send(LONG + cache.fragment(reply, 'greeting')),
    );
    return (await app.ready()).routing;
  },
};

describe.each(Object.keys(COMPRESSING))('%s', (framework) => {
  test.each([
    ['before', true, 'hit'],
    ['after', true, 'hit'],
    ['before', false, 'cookie'],
    ['after', false, 'cookie'],
  ])('with compression %s the cache, and shell: %s', async (order, shell, expected) => {
    const client = await serve(
      await COMPRESSING[framework](createCache({ ttl: 60, shell, fragments: { greeting } }), order),
    );
    const get = (user) => client.raw('/', as(user, { 'Accept-Encoding': 'gzip' }));
    const [ann, bob] = [await get('ann'), await get('bob')];
    expect([decoded(ann), decoded(bob), outcome(bob)]).toEqual([
      `${LONG}sid=ann`,
      `${LONG}sid=bob`,
      expected,
    ]);
    // Middleware after the cache does not run on a hit.
    const isSkipped = shell && order === 'after' && framework !== 'Fastify';
    expect(bob.headers['content-encoding']).toBe(isSkipped ? undefined : 'gzip');
  });
});

const WITH_SESSIONS = {
  Express: (cache) =>
    express().use(
      session({ secret: 's', resave: false, saveUninitialized: false }),
      cache.express(),
      (_req, res) => res.send(cache.fragment(res, 'visits')),
    ),
  Koa: (cache) =>
    new Koa()
      .use(async (ctx, next) => {
        ctx.session = { visits: Number(ctx.cookies.get('visits') ?? 0) };
        await next();
        if (ctx.session.visits > 0) ctx.cookies.set('visits', ctx.session.visits);
      })
      .use(cache.koa())
      .use((ctx) => Object.assign(ctx, { type: 'html', body: cache.fragment(ctx, 'visits') }))
      .callback(),
  async Fastify(cache) {
    const app = fastify().register(globalThis.requireOutsideSandbox('@fastify/cookie'));
    app.register(require('@fastify/session'), {
      secret: 's'.repeat(32),
      saveUninitialized: false,
      cookie: { secure: false },
    });
    await app.register(cache.fastify());
    const page = async (_request, reply) =>
      reply.type('text/html').send(cache.fragment(reply, 'visits'));
    app.get('/', page).get('/early', { preHandler: page }, page).setNotFoundHandler(page);
    return (await app.ready()).routing;
  },
};

async function countVisit({ session }) {
  await tick();
  return (session.visits = (session.visits ?? 0) + 1);
}

describe.each(Object.keys(WITH_SESSIONS))('%s', (framework) => {
  test.each([true, false])(
    'saves what an async fragment puts in the session, with shell: %s',
    async (shell) => {
      const client = await serve(
        await WITH_SESSIONS[framework](
          createCache({ ttl: 60, shell, fragments: { visits: { render: countVisit } } }),
        ),
      );
      const first = await client.raw('/');
      const second = await client.raw('/', {
        Cookie: first.headers['set-cookie'][0].split(';')[0],
      });
      expect([first.text, second.text, (await client.raw('/')).text]).toEqual(['1', '2', '1']);
      expect(outcome(second) === 'hit').toBe(shell);
    },
  );
});

test.each([
  ['the not-found handler', '/missing'],
  ['a hook', '/early'],
])('in Fastify, it is also saved if %s answers', async (_who, path) => {
  const cache = createCache({ fragments: { visits: { render: countVisit } } });
  const client = await serve(await WITH_SESSIONS.Fastify(cache));
  const Cookie = (await client.raw(path)).headers['set-cookie'][0].split(';')[0];
  expect((await client.raw(path, { Cookie })).text).toBe('2');
});

test.each([
  ['at once', (take) => take()],
  ['later', (take) => tick().then(take)],
])(
  'a fragment that answers %s runs once, though earlier middleware asks for it',
  async (_when, run) => {
    const messages = ['first', 'second', 'third'];
    const flash = { render: () => run(() => messages.shift()) };
    const cache = createCache({ ttl: 60, shell: true, fragments: { flash } });
    const app = express().use(
      (_req, res, next) => ((res.locals.flash = cache.fragment(res, 'flash')), next()),
      cache.express(),
      (_req, res) => res.send(res.locals.flash),
    );
    const client = await serve(app);
    expect([await client.raw('/'), await client.raw('/')].map(seen)).toEqual([
      'stored first',
      'hit second',
    ]);
  },
);

describe.each(['before', 'after'])('a Fastify hook %s the plugin', (order) => {
  test.each(['GET', 'POST'])(
    'refuses a %s for good, though its page has an async fragment',
    async (method) => {
      const cache = createCache({ ttl: 60, fragments: { greeting } });
      const [app, handler] = [fastify(), jest.fn(async () => 'secret')];
      async function refuse(_request, reply) {
        reply.code(403).type('text/html').send(cache.fragment(reply, 'greeting'));
      }
      const steps = inOrder(
        order,
        () => app.register(cache.fastify()),
        () => app.addHook('onRequest', refuse),
      );
      for (const step of steps) await step();
      const client = await serve((await app.route({ method, url: '/', handler }).ready()).routing);
      expect(await client.raw('/', as('ann'), { method })).toMatchObject({
        status: 403,
        text: 'sid=ann',
      });
      expect(handler).not.toHaveBeenCalled();
    },
  );
});

test("Koa's layout middleware can add a fragment to an assembled page", async () => {
  const cache = createCache({ ttl: 60, shell: true, fragments: { greeting } });
  const app = new Koa()
    .use(async (ctx, next) => {
      await next();
      ctx.body = `<nav>${cache.fragment(ctx, 'greeting')}</nav>${ctx.body}`;
    })
    .use(cache.koa())
    .use((ctx) => (ctx.body = `<p>${cache.fragment(ctx, 'greeting')}`));
  const client = await serve(app.callback());
  expect([await client.raw('/', as('ann')), await client.raw('/', as('bob'))].map(seen)).toEqual([
    'stored <nav>sid=ann</nav><p>sid=ann',
    'hit <nav>sid=bob</nav><p>sid=bob',
  ]);
});

test('a route without any cache middleware has its fragments filled in', async () => {
  const cache = createCache({
    fragments: { path: { render: (req) => req.path ?? req.routeOptions.url } },
  });
  const app = fastify().get('/a', (_request, reply) =>
    reply.type('text/html').send(cache.fragment(reply, 'path')),
  );
  const listeners = [
    express().use((_req, res) => res.send(cache.fragment(res, 'path'))),
    new Koa()
      .use((ctx) => Object.assign(ctx, { type: 'html', body: cache.fragment(ctx, 'path') }))
      .callback(),
    (await app.ready()).routing,
  ];
  for (const listener of listeners)
    expect((await (await serve(listener)).raw('/a')).text).toBe('/a');
});

test('there, a marker that is given straight to res.end() cuts the response off', async () => {
  const cache = createCache({ fragments: { greeting } });
  const errors = record(cache, 'error');
  const client = await serve(
    express().use(compression(), (_req, res) => res.end(LONG + cache.fragment(res, 'greeting'))),
  );
  await expect(client.raw('/', { 'Accept-Encoding': 'gzip' })).rejects.toThrow('socket hang up');
  expect(errors[0].message).toContain('Mount the cache before its route');
});

describe.each([
  ['HTTP/1', serve],
  ['HTTP/2', serveHttp2],
])('in %s', (_protocol, serving) => {
  test.each([
    ['text', (res, marker) => (res.write(marker()), res.end())],
    ['bytes', (res, marker) => (res.write(new TextEncoder().encode(marker())), res.end())],
    ['the end', (res, marker) => res.end(marker())],
    ['the end of a stream', (res, marker) => (res.write('<p>'), res.end(marker()))],
    ['a header', (res, marker) => (res.writeHead(302, { Location: marker() }), res.end())],
  ])(
    'so does a marker in %s, if it is made among the arguments of that call',
    async (_kind, send) => {
      const cache = createCache({ fragments: { greeting } });
      const errors = record(cache, 'error');
      const client = await serving((_req, res) => send(res, () => cache.fragment(res, 'greeting')));
      await expect(client.raw('/')).rejects.toThrow(
        /socket hang up|aborted|NGHTTP2_INTERNAL_ERROR/,
      );
      expect(errors[0].code).toBe('TAGSTAMP_MISPLACED_FRAGMENT');
    },
  );

  test.each(['GET', 'HEAD'])('and so does one that a %s would not have sent', async (method) => {
    const cache = createCache({ fragments: { greeting } });
    const errors = record(cache, 'error');
    const client = await serving((_req, res) => res.end((cache.fragment(res, 'greeting'), '<p>')));
    await expect(client.raw('/', {}, { method })).rejects.toThrow(/hang up|INTERNAL_ERROR/);
    expect(errors).toMatchObject([{ code: 'TAGSTAMP_MISPLACED_FRAGMENT' }]);
  });

  test.each([
    ['GET', '<p>sid=ann'],
    ['HEAD', ''],
  ])('a marker that is made before the call is filled in for %s', async (method, text) => {
    const cache = createCache({ fragments: { greeting } });
    const errors = record(cache, 'error');
    const client = await serving((_req, res) => {
      const marker = cache.fragment(res, 'greeting');
      res.write('<p>');
      res.end(marker);
    });
    expect([(await client.raw('/', as('ann'), { method })).text, errors]).toEqual([text, []]);
  });
});

test('there, a fragment after the start of a compressed page shows its fallback', async () => {
  const cache = createCache({ fragments: { greeting: { ...greeting, fallback: 'guest' } } });
  const errors = record(cache, 'error');
  const app = express().use(compression(), (_req, res) => {
    res.type('html').write(LONG);
    res.end(cache.fragment(res, 'greeting'));
  });
  const res = await (await serve(app)).raw('/', { 'Accept-Encoding': 'gzip' });
  expect(decoded(res)).toBe(`${LONG}guest`);
  expect(errors[0].message).toContain('sent compressed');
});

test("a route's shell works behind a second cache middleware", async () => {
  const cache = createCache({ ttl: 60, fragments: { greeting } });
  const app = express().use(cache.express());
  const client = await serve(
    app.get('/', cache.express({ shell: true }), (_req, res) =>
      res.send(cache.fragment(res, 'greeting')),
    ),
  );
  expect([await client.raw('/', as('ann')), await client.raw('/', as('bob'))].map(seen)).toEqual([
    'stored sid=ann',
    'hit sid=bob',
  ]);
});

test("Fastify's inject() makes and meets a shell", async () => {
  const cache = createCache({ ttl: 60, shell: true, fragments: { greeting } });
  const app = await fastify().register(cache.fastify());
  app.get('/', (_request, reply) =>
    reply.type('text/html').send(cache.fragment(reply, 'greeting')),
  );
  const found = [];
  for (const user of ['ann', 'bob']) {
    const res = await app.inject({ url: '/', headers: as(user) });
    found.push(`${outcome(res)} ${res.body}`);
  }
  expect(found).toEqual(['stored sid=ann', 'hit sid=bob']);
});

test("a shell sees a trusted proxy's protocol, but not its client", async () => {
  const cache = createCache({ ttl: 60, shell: true });
  const app = express().set('trust proxy', 'loopback');
  const client = await serve(
    app.use(cache.express(), (req, res) => res.send(`${req.protocol} ${req.ip}`)),
  );
  const res = await client.raw('/', {
    'X-Forwarded-For': '203.0.113.9',
    'X-Forwarded-Proto': 'https',
  });
  expect(seen(res)).toBe('stored https 192.0.2.0');
});

test('a visitor who holds a lock that the subrequest needs is answered after waitTimeout', async () => {
  const cache = createCache({ ttl: 60, shell: true, waitTimeout: '50ms', fragments: { greeting } });
  let lock = Promise.resolve();
  function locking(_req, res, next) {
    lock = lock.then(() => (next(), once(res, 'close')));
  }
  const client = await serve(
    express().use(locking, cache.express(), (_req, res) =>
      res.send(cache.fragment(res, 'greeting')),
    ),
  );
  expect(seen(await client.raw('/', as('ann')))).toBe('no-shell sid=ann');
});

test('while a fragment is pending, a flush is kept and a second answer changes nothing', async () => {
  const cache = createCache({ fragments: { greeting } });
  const app = express().use(compression(), cache.express());
  app.get(
    '/open',
    (_req, res) => void [res.type('html').write(cache.fragment(res, 'greeting')), res.flush()],
  );
  app.get('/twice', (_req, res) => res.send(cache.fragment(res, 'greeting')).status(404).json({}));
  const client = await serve(app);
  const open = await client.open('/open', as('ann', { 'Accept-Encoding': 'gzip' }));
  expect(String(await once(open.pipe(createGunzip()), 'data'))).toBe('sid=ann');
  open.destroy();
  expect(await client.raw('/twice', as('ann'))).toMatchObject({ status: 200, text: 'sid=ann' });
});
