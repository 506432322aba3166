// What is particular to cache.wrap(). The tests in core/ run on it too.
const { once } = require('node:events');
const http = require('node:http');
const { text } = require('node:stream/consumers');
const express = require('express');
const fastify = require('fastify');
const Koa = require('koa');
const { createCache, memoryStore } = require('tagstamp');
const { listen, outcome, outcomes, serve, serveHttp2 } = require('../../support/http');
const { next, record } = require('../../support/sync');

const AGED = { 'Cache-Control': 'max-age=60, stale-if-error=600', Age: '100' };

test('a hit is answered before an Express application runs, and has its route as a tag', async () => {
  const cache = createCache({ ttl: 60 });
  const entered = jest.fn((_req, _res, next) => next());
  const users = express.Router().get('/:id', (_req, res) => res.send('page'));
  const client = await serve(cache.wrap(express().use(entered).use('/users', users)));
  expect(await outcomes(client, '/users/1')).toEqual(['stored', 'hit']);
  expect(entered).toHaveBeenCalledTimes(1);
  await cache.invalidate('route:/users/:id');
  expect(outcome(await client.raw('/users/1'))).toBe('stored');
});

test('it takes a policy, and a Koa application whose handlers tag by ctx', async () => {
  const cache = createCache();
  const app = new Koa().use((ctx) => void [cache.tag(ctx, 'own'), (ctx.body = { page: 1 })]);
  const client = await serve(cache.wrap(app.callback(), { ttl: 60, tags: (req) => [req.method] }));
  const stored = next(cache, 'store');
  expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
  expect((await stored).tags).toEqual(['path:/', 'GET', 'own']);
});

test("tag() takes Fastify's reply", async () => {
  const cache = createCache({ ttl: 60 });
  const app = fastify({ serverFactory: (listener) => http.createServer(cache.wrap(listener)) });
  await app
    .get('/', async (_request, reply) => void [cache.tag(reply, 'own'), reply.send('page')])
    .ready();
  const stored = next(cache, 'store');
  await (await listen(app.server)).raw('/');
  expect((await stored).tags).toContain('own');
});

const boom = () => {
  throw new Error('boom');
};

describe.each([
  ['throws', boom],
  ['rejects', async () => boom()],
])('where the listener %s', (_name, fail) => {
  async function failingLater(headers) {
    const cache = createCache();
    let runs = 0;
    const cached = cache.wrap((_req, res) =>
      ++runs > 1 ? fail() : res.writeHead(200, headers).end('page'),
    );
    const client = await serve(async (req, res) => {
      try {
        await cached(req, res);
      } catch (error) {
        res.writeHead(500).end(error.message);
      }
    });
    await client.raw('/');
    return { errors: record(cache, 'error'), res: await client.raw('/') };
  }

  test('its caller gets the error', async () => {
    const { res, errors } = await failingLater({});
    expect([res.text, errors]).toEqual(['boom', []]);
  });

  test('a stale entry stands in, and the error is reported', async () => {
    const { res, errors } = await failingLater(AGED);
    expect([res.status, res.text]).toEqual([200, 'page']);
    expect(errors).toMatchObject([{ code: 'TAGSTAMP_HANDLER_FAILED', cause: { message: 'boom' } }]);
  });
});

test('without a server to send a refresh through, a stale page is rendered at once', async () => {
  let runs = 0;
  const cached = createCache({ staleWhileRevalidate: 600 }).wrap((_req, res) =>
    res.writeHead(200, AGED).end(String(++runs)),
  );
  const client = await serve((req, res) => {
    // As on a serverless platform, which makes up its requests.
    const { server } = req.socket;
    req.socket.server = undefined;
    cached(req, res);
    req.socket.server = server;
  });
  await client.raw('/');
  expect((await client.raw('/')).text).toBe('2');
});

test('close() ends a refresh that is under way', async () => {
  const cache = createCache({ staleWhileRevalidate: 600 });
  let runs = 0;
  let refreshing;
  const hasBegun = new Promise((resolve) => (refreshing = resolve));
  const client = await serve(
    cache.wrap((_req, res) => (++runs > 1 ? refreshing(res) : res.writeHead(200, AGED).end())),
  );
  await outcomes(client, '/');
  const { socket } = await hasBegun;
  await cache.close();
  expect(socket.destroyed).toBe(true);
});

test('where a refresh makes the listener reject, that is reported and the next request renders', async () => {
  const cache = createCache({ staleWhileRevalidate: 600 });
  const headers = { 'Cache-Control': 'max-age=60', Age: '100' };
  let runs = 0;
  const client = await serveHttp2(
    cache.wrap(async (_req, res) =>
      ++runs === 2 ? JSON.parse('') : res.writeHead(200, headers).end(),
    ),
  );
  const error = next(cache, 'error');
  expect(await outcomes(client, '/')).toEqual(['stored', 'stale']);
  expect(await error).toMatchObject({ code: 'TAGSTAMP_HANDLER_FAILED' });
  expect(outcome(await client.raw('/'))).toBe('stored');
});

test("a refresh has the server's own classes", async () => {
  class ServerResponse extends http.ServerResponse {
    page = () => this.writeHead(200, AGED).end();
  }
  const cache = createCache({ staleWhileRevalidate: 600 });
  const cached = cache.wrap((_req, res) => res.page());
  const client = await listen(http.createServer({ ServerResponse }, cached));
  await client.raw('/');
  const stored = next(cache, 'store');
  expect(outcome(await client.raw('/'))).toBe('stale');
  expect(await stored).toMatchObject({ url: '/' });
});

test("a server that closes does not lose a write's response while it is held", async () => {
  const store = memoryStore();
  jest.spyOn(store, 'invalidate').mockImplementation(() => new Promise(setImmediate));
  const server = http.createServer(
    createCache({ store }).wrap(async (req, res) => {
      await text(req);
      res.end('bye');
      server.close();
    }),
  );
  expect((await (await listen(server)).raw('/', {}, { method: 'POST' })).text).toBe('bye');
});

test.each([
  ["the response's finish", serve, (_req, res) => once(res, 'finish')],
  ["the response's close", serve, (_req, res) => once(res, 'close')],
  ["the request's close", serve, (req) => once(req, 'close')],
  ['finish under HTTP/2', serveHttp2, (_req, res) => once(res, 'finish')],
])("a logger that waits for %s can read a hit's headers", async (_name, serve, ended) => {
  const cached = createCache({ ttl: 60 }).wrap((_req, res) => res.end('page'));
  let logged;
  const client = await serve((req, res) => {
    logged = ended(req, res).then(() => res.getHeader('cache-status'));
    cached(req, res);
  });
  await outcomes(client, '/');
  expect(await logged).toMatch(/^tagstamp; hit/);
});

test("a writeHead on the response's prototype can read a hit's headers", async () => {
  const types = [];
  class ServerResponse extends http.ServerResponse {
    writeHead(...args) {
      types.push(this.getHeader('content-type'));
      return super.writeHead(...args);
    }
  }
  const cached = createCache({ ttl: 60 }).wrap((_req, res) =>
    res.setHeader('Content-Type', 'text/html').end(),
  );
  await outcomes(await listen(http.createServer({ ServerResponse }, cached)), '/');
  expect(types).toEqual(['text/html', 'text/html']);
});
