// The applications of the differential test for reads by POST and QUERY. An answer tells what its handler got.
const { createHash } = require('node:crypto');
const { METHODS } = require('node:http');
const { buffer } = require('node:stream/consumers');
const { setImmediate: tick } = require('node:timers/promises');
const { promisify } = require('node:util');
const { createGunzip } = require('node:zlib');
const { Router } = require('@koa/router');
const express5 = require('express');
const fastify = require('fastify');

/** The servers of older versions of Node refuse QUERY. */
const BODY_METHODS = ['POST', 'QUERY'].filter((method) => METHODS.includes(method));

/** The responses whose 100 Continue a `checkContinue` listener has left to the application. */
const uninvited = new WeakSet();

function invite(res) {
  if (uninvited.delete(res)) res.writeContinue();
}

async function turns(count) {
  for (let turn = 0; turn < count; turn++) await tick();
}

function summaryOf(value) {
  const text = Buffer.isBuffer(value) ? value.toString('hex') : String(JSON.stringify(value));
  return `${encodeURI(text.slice(0, 30))} ${createHash('sha256').update(text).digest('hex')}`;
}

/** Where each route's handler gets its input. Only the first two have a parser. */
const INPUTS = {
  '/parser-first': (_req, _res, parsed) => parsed,
  '/cache-first': (_req, _res, parsed) => parsed,
  '/stream'(req, res) {
    invite(res);
    return buffer(req);
  },
  '/unread': () => 'nothing',
};

async function answer(req, res, parsed, { work, onAnswer }) {
  const input = await INPUTS[req.url](req, res, parsed);
  const trailers = req.url === '/stream' ? req.rawTrailers : [];
  const { 'content-type': type, 'content-encoding': coding } = req.headers;
  const text = [req.method, type, coding, summaryOf(input), ...trailers].join(' ');
  onAnswer?.(req, text);
  await turns(work);
  return text;
}

function parsersOf(express) {
  const limit = '1mb';
  return [
    (_req, res, next) => {
      invite(res);
      next();
    },
    express.json({ limit }),
    express.urlencoded({ limit, extended: true }),
    express.text({ limit }),
  ];
}

function chainsOf(cached, parsers) {
  return Object.entries({
    '/parser-first': [...parsers, ...cached],
    '/cache-first': [...cached, ...parsers],
    '/stream': cached,
    '/unread': cached,
  });
}

// In each, `delay` is how many turns earlier middleware takes, while the body piles up unread.

const inExpress = (express) => ({
  paths: Object.keys(INPUTS),
  build(scenario, cache) {
    const app = express();
    if (scenario.delay) app.use((_req, _res, next) => turns(scenario.delay).then(next));
    // `res.send` makes a Buffer, and Node puts the head of one before a pipelined request's 100 Continue.
    const handler = (req, res, next) =>
      answer(req, res, req.body, scenario).then((text) => res.end(text), next);
    for (const [path, chain] of chainsOf(cache ? [cache.express()] : [], parsersOf(express)))
      app.all(path, ...chain, handler);
    return app.use((error, _req, res, _next) => res.status(error.status ?? 500).end(error.message));
  },
});

const inKoa = (Koa) => ({
  paths: Object.keys(INPUTS),
  build(scenario, cache) {
    const app = Object.assign(new Koa(), { silent: true });
    if (scenario.delay) app.use((_ctx, next) => turns(scenario.delay).then(next));
    const parsers = parsersOf(express5).map((parse) => async (ctx, next) => {
      await promisify(parse)(ctx.req, ctx.res);
      // Koa's parsers leave their result on its own request alone.
      ctx.request.body ??= ctx.req.body;
      delete ctx.req.body;
      return next();
    });
    const handler = async (ctx) => {
      ctx.body = await answer(ctx.req, ctx.res, ctx.request.body, scenario);
    };
    const router = new Router();
    for (const [path, chain] of chainsOf(cache ? [cache.koa()] : [], parsers))
      router.register(path, ['GET', ...BODY_METHODS], [...chain, handler]);
    return app.use(router.routes()).callback();
  },
});

/** Its parsers always come before the cache. */
const inFastify = {
  paths: ['/parser-first', '/stream', '/unread'],
  async build(scenario, cache) {
    const app = fastify();
    for (const method of BODY_METHODS)
      if (!app.supportedMethods.includes(method)) app.addHttpMethod(method, { hasBody: true });
    if (scenario.delay) app.addHook('onRequest', () => turns(scenario.delay));
    if (cache) await app.register(cache.fastify());
    const handler = (request, reply) => answer(request.raw, reply.raw, request.body, scenario);
    const route = (scope, url) => scope.route({ method: ['GET', ...BODY_METHODS], url, handler });

    await app.register(async (scope) => {
      await scope.register(require('@fastify/formbody'));
      scope.addHook('preParsing', (request, reply, payload, done) => {
        invite(reply.raw);
        done(null, request.headers['content-encoding'] ? unzipped(payload) : payload);
      });
      route(scope, '/parser-first');
    });
    await app.register(async (scope) => {
      scope.removeAllContentTypeParsers();
      scope.addContentTypeParser('*', (_request, _payload, done) => done(null));
      route(scope, '/stream');
      route(scope, '/unread');
    });
    await app.ready();
    return app.routing;
  },
};

/** Fastify compares `receivedEncodedLength` with Content-Length. */
function unzipped(payload) {
  const stream = Object.assign(createGunzip(), { receivedEncodedLength: 0 });
  payload.on('data', (chunk) => (stream.receivedEncodedLength += chunk.length));
  return payload.pipe(stream.on('error', () => {}));
}

module.exports = { BODY_METHODS, inExpress, inFastify, inKoa, turns, uninvited };
