// One application for every adapter, so that one suite can run against them all.
const { Readable } = require('node:stream');
const { createCache } = require('tagstamp');
const { listen, serve, serveHttp2 } = require('./http');
const { closedAfterTest, EXPRESSES, KOAS, onEachStore, oneOf } = require('./matrix');

// Each of these serves a handler in its framework's own manner. The handler gets `(req, res)` and
// returns `{ status?, headers?, body? }`, or nothing if it writes to `res` itself.

function answerExpress(res, answer) {
  if (!answer) return;
  const { status = 200, headers = {}, body } = answer;
  res.status(status).set(headers);
  if (body instanceof Readable) body.pipe(res);
  else res.send(body);
}

const inExpress = (express) => (cache, handler, upstream) => {
  const app = express().set('env', 'test').set('etag', false);
  app.use((req, res, next) => void [upstream(req, res), next()], cache.express());
  app.use((req, res, next) => {
    handler(req, res)
      .then((answer) => answerExpress(res, answer))
      .catch(next);
  });
  return serve(app);
};

const inKoa = (Koa) => (cache, handler, upstream) => {
  const app = Object.assign(new Koa(), { silent: true });
  app.use((ctx, next) => (upstream(ctx.req, ctx.res), next())).use(cache.koa());
  app.use(async (ctx) => {
    ctx.res.statusCode = 200;
    const answer = await handler(ctx.req, ctx.res);
    if (!answer) return void (ctx.respond = false);
    ctx.status = answer.status ?? 200;
    ctx.set(answer.headers ?? {});
    ctx.body = answer.body ?? '';
  });
  return serve(app.callback());
};

const inNode = (serve) => (cache, handler, upstream) => {
  const cached = cache.wrap(async (req, res) => {
    const answer = await handler(req, res).catch(() => ({ status: 500 }));
    if (!answer) return;
    const { status = 200, headers = {}, body } = answer;
    res.writeHead(status, headers);
    if (body instanceof Readable) body.pipe(res);
    else res.end(body);
  });
  return serve((req, res) => void [upstream(req, res), cached(req, res)]);
};

function answerReply(reply, answer) {
  if (!answer) return reply.hijack();
  const { status = 200, headers = {}, body } = answer;
  return reply.code(status).headers(headers).send(body);
}

async function inFastify(cache, handler, upstream) {
  const app = require('fastify')();
  await app.register(cache.fastify());
  app.addHook(
    'onRequest',
    (request, reply, done) => void [upstream(request.raw, reply.raw), done()],
  );
  app.addContentTypeParser('application/octet-stream', async () => undefined);
  app.all('/*', async (request, reply) =>
    answerReply(reply, await handler(request.raw, reply.raw)),
  );
  await app.ready();
  return listen(app.server);
}

/** Nest's module makes the cache itself. */
const inNest = (platform) => async (options, handler, upstream) => {
  const { All, Req, Res } = require('@nestjs/common');
  const { Cached } = require('tagstamp/nest');
  const { controller, PLATFORMS, serveNest } = require('./nest');
  const nodeObjects = (...both) => both.map((it) => it.raw ?? it);
  async function page(request, response) {
    const answer = await handler(...nodeObjects(request, response));
    if (response.raw) answerReply(response, answer);
    else answerExpress(response, answer);
  }
  const guard = {
    canActivate: (context) => (upstream(...nodeObjects(...context.getArgs().slice(0, 2))), true),
  };
  return serveNest(new Map(PLATFORMS).get(platform), options, {
    controllers: [controller([Cached()], { page: [All('*'), [Req(), Res()], page] })],
    prepare(app) {
      const server = app.useGlobalGuards(guard).getHttpAdapter().getInstance();
      if (platform === 'Express') server.set('etag', false);
      else server.addContentTypeParser('application/octet-stream', async () => undefined);
    },
  });
};

const withCache = (mount) => async (options, handler, upstream) => {
  const cache = closedAfterTest(createCache(options));
  return { cache, client: await mount(cache, handler, upstream) };
};

/** Nest is slow to load, so `npm run test:nest` runs the tests on it, and on nothing else. */
function adaptersFor(redis) {
  if (globalThis.TEST_NEST)
    return oneOf(['Fastify', 'Express'], redis).map((it) => [`Nest on ${it}`, inNest(it)]);
  const servers = Object.entries({ 'node:http': serve, 'node:http2': serveHttp2 });
  return [
    ...oneOf(EXPRESSES, redis).map(([name, express]) => [name, inExpress(express)]),
    ...oneOf(KOAS, redis).map(([name, Koa]) => [name, inKoa(Koa)]),
    ...oneOf(servers, redis).map(([name, listen]) => [name, inNode(listen)]),
    ['Fastify', inFastify],
  ].map(([name, mount]) => [name, withCache(mount)]);
}

/**
 * Defines the tests once for each store and adapter. `site(options, handler, upstream?)` serves a
 * handler behind a new cache. The handler's third argument is `{ run, cache }`, where `run` counts
 * from 1. `upstream(req, res)` runs before the cache. Where the store cannot matter, `onStores` is `inMemory`.
 */
function onEachAdapter(define, onStores = onEachStore) {
  onStores(({ makeStore, redis }) => {
    describe.each(adaptersFor(redis))('with %s', (adapter, mount) => {
      async function site(options, handler, upstream = () => {}) {
        const store = options.store ?? makeStore();
        let runs = 0;
        const counted = async (req, res) => handler(req, res, { run: ++runs, cache });
        const { cache, client } = await mount({ ...options, store }, counted, upstream);
        return { cache, client, runs: () => runs };
      }
      /** Options for an `upstream` that reads a custom header, which in Fastify and Nest would join the key. */
      const steeredBy = (name) =>
        /Fastify|Nest/.test(adapter) ? { autoVary: { ignore: [name] } } : {};
      define({ site, makeStore, redis, adapter, steeredBy });
    });
  });
}

/** A handler that answers with how often it has run. */
const counting =
  (headers, status) =>
  (_req, _res, { run }) => ({ status, headers, body: String(run) });

/** Only some of these applications have a route, and so a `route:` tag. */
const withoutRoutes = (tags) => tags.filter((tag) => !tag.startsWith('route:'));

module.exports = { counting, onEachAdapter, withoutRoutes };
