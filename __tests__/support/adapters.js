// One application for every adapter, so that one suite can run against them all.
const http = require('node:http');
const { Readable } = require('node:stream');
const fastify = require('fastify');
const { createCache } = require('tagstamp');
const { listen, serve, serveHttp2 } = require('./http');
const { closedAfterTest, EXPRESSES, KOAS, onEachStore } = require('./matrix');

// Each of these serves a handler in its framework's own manner. The handler gets `(req, res)` and
// returns `{ status?, headers?, body? }`, or nothing if it writes to `res` itself.

const inExpress = (express) => (cache, handler, upstream) => {
  const app = express().set('env', 'test').set('etag', false);
  app.use((req, res, next) => void [upstream(req, res), next()], cache.express());
  app.use((req, res, next) => {
    handler(req, res)
      .then((answer) => {
        if (!answer) return;
        const { status = 200, headers = {}, body } = answer;
        res.status(status).set(headers);
        if (body instanceof Readable) body.pipe(res);
        else res.send(body);
      })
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

async function inFastify(cache, handler, upstream) {
  const app = fastify({
    serverFactory(listener) {
      const cached = cache.wrap(listener);
      return http.createServer((req, res) => void [upstream(req, res), cached(req, res)]);
    },
  });
  app.addContentTypeParser('application/octet-stream', async () => undefined);
  app.all('/*', async (request, reply) => {
    const answer = await handler(request.raw, reply.raw);
    if (!answer) return reply.hijack();
    const { status = 200, headers = {}, body } = answer;
    return reply.code(status).headers(headers).send(body);
  });
  await app.ready();
  return listen(app.server);
}

const ADAPTERS = [
  ...EXPRESSES.map(([name, express]) => [name, inExpress(express)]),
  ...KOAS.map(([name, Koa]) => [name, inKoa(Koa)]),
  ['node:http', inNode(serve)],
  ['node:http2', inNode(serveHttp2)],
  ['Fastify', inFastify],
];

/**
 * Defines the tests once for each store and adapter. `site(options, handler, upstream?)` serves a
 * handler behind a new cache. The handler's third argument is `{ run, cache }`, where `run` counts
 * from 1. `upstream(req, res)` runs before the cache.
 */
function onEachAdapter(define) {
  onEachStore(({ makeStore, redis }) => {
    describe.each(ADAPTERS)('with %s', (adapter, mount) => {
      async function site(options, handler, upstream = () => {}) {
        const cache = closedAfterTest(
          createCache({ store: options.store ?? makeStore(), ...options }),
        );
        let runs = 0;
        const counted = async (req, res) => handler(req, res, { run: ++runs, cache });
        return { cache, client: await mount(cache, counted, upstream), runs: () => runs };
      }
      define({ site, makeStore, redis, adapter });
    });
  });
}

/** A handler that answers with how often it has run. */
const counting =
  (headers, status) =>
  (_req, _res, { run }) => ({ status, headers, body: String(run) });

module.exports = { counting, onEachAdapter };
