// Behind other middleware, a hit's body becomes a value only if someone asks for it.
const { once } = require('node:events');
const { createCache } = require('tagstamp');
const { outcome, serve, serveHttp2 } = require('../../support/http');
const { afterwards, onEachKoa } = require('../../support/koa');
const { closedAfterTest, KOAS } = require('../../support/matrix');
const { signal } = require('../../support/sync');

const BODIES = {
  'an object': () => ({ page: 'é' }),
  'a string': () => 'pagé',
  'a Buffer': () => Buffer.from('pagé'),
};

const ACTS = {
  'sets a header': (ctx) => ctx.set('X-Took', '1'),
  'reads the body': (ctx) => ctx.set('X-Kind', ctx.body.constructor.name),
  'reads the length': (ctx) => ctx.set('X-Length', ctx.length),
  'changes the body in place': (ctx) => void (typeof ctx.body === 'object' && (ctx.body[0] = 33)),
  'replaces the body': (ctx) => (ctx.body = 'other'),
  'sets the status': (ctx) => ctx.get('X-Act') && (ctx.status = 202),
  'sets an empty status': (ctx) => ctx.get('X-Act') && (ctx.status = 204),
  'sets the status on `res`': (ctx) => ctx.get('X-Act') && (ctx.res.statusCode = 204),
  throws: (ctx) => ctx.get('X-Act') && ctx.throw(403),
  'flushes the head': (ctx) => ctx.get('X-Act') && ctx.flushHeaders(),
  'flushes the head, and then changes the body'(ctx) {
    if (!ctx.get('X-Act')) return;
    ctx.remove('Content-Length');
    ctx.flushHeaders();
    ctx.body = 'other';
  },
  'answers by itself'(ctx) {
    if (!ctx.get('X-Act')) return;
    ctx.remove('Content-Length');
    ctx.respond = false;
    ctx.res.end('own');
  },
  'rewrites what is sent'(ctx) {
    const { end } = ctx.res;
    ctx.res.end = (chunk) => end.call(ctx.res, String(chunk).toUpperCase());
  },
  'reads the body as it leaves'(ctx) {
    const { end } = ctx.res;
    ctx.res.end = (...args) => {
      ctx.res.setHeader('X-Kind', typeof ctx.body);
      return end.apply(ctx.res, args);
    };
  },
  'looks at what is sent'(ctx) {
    const { end } = ctx.res;
    ctx.res.end = (...args) => {
      ctx.res.setHeader('X-Kind', typeof args[0]);
      return end.apply(ctx.res, args);
    };
  },
};

/** The first hit is still made at once, so this asks three times before the request that counts. */
async function fourth(client, ...request) {
  for (let count = 0; count < 3; count++) await client.raw('/');
  return client.raw('/', ...request);
}

afterEach(() => jest.restoreAllMocks());

onEachKoa(({ start, plain }) => {
  describe.each(Object.keys(BODIES))('a hit on %s is as without the cache', (body) => {
    test.each(Object.keys(ACTS))('where upstream middleware %s', async (act) => {
      const build = (cached) => [
        afterwards(ACTS[act]),
        cached,
        (ctx) => (ctx.body = BODIES[body]()),
      ];
      const [ours, theirs] = await Promise.all(
        [await start({ ttl: 60 }, build), await plain(build)].map(({ client }) =>
          fourth(client, { 'X-Act': 'yes' }),
        ),
      );
      const seen = ({ status, text, headers }) => {
        const { date, age, etag, 'cache-status': cacheStatus, ...others } = headers;
        return { status, text, ...others };
      };
      expect(seen(ours)).toEqual(seen(theirs));
      // Koa takes every header off an error.
      expect(outcome(ours)).toBe(act === 'throws' ? undefined : 'hit');
    });
  });

  const behind = (upstream) => (cached) => [upstream, cached, (ctx) => (ctx.body = { lazy: 1 })];

  test('JSON that nobody reads is not parsed, and answers conditions and ranges', async () => {
    const { client } = await start({ ttl: 60 }, behind(afterwards(ACTS['sets a header'])));
    const { etag } = (await fourth(client)).headers;
    const parse = jest.spyOn(JSON, 'parse');
    expect((await client.raw('/')).text).toBe('{"lazy":1}');
    expect((await client.raw('/', { 'If-None-Match': etag })).status).toBe(304);
    expect((await client.raw('/', { Range: 'bytes=2-5' })).text).toBe('lazy');
    expect((await client.raw('/', {}, { method: 'HEAD' })).headers['content-length']).toBe('10');
    expect(parse).not.toHaveBeenCalledWith('{"lazy":1}');
  });

  test('upstream middleware that sends the body itself still has conditions answered', async () => {
    const send = afterwards((ctx) => {
      if (!ctx.get('If-None-Match')) return;
      ctx.respond = false;
      ctx.res.end(JSON.stringify(ctx.body));
    });
    const { client } = await start({ ttl: 60 }, behind(send));
    const { etag } = (await fourth(client)).headers;
    expect((await client.raw('/', { 'If-None-Match': etag })).status).toBe(304);
  });

  test("a monitoring agent's own accessor for the body stays in place", async () => {
    const agent = (ctx, next) => {
      let body;
      const set = (value) => ctx.set('X-Seen', typeof (body = value));
      Object.defineProperty(ctx.response, '_body', { get: () => body, set });
      return next();
    };
    const res = await fourth((await start({ ttl: 60 }, behind(agent))).client);
    expect([outcome(res), res.text]).toEqual(['hit', '{"lazy":1}']);
  });

  test('a logger finds the body after the response has gone', async () => {
    const logged = signal();
    const logger = (ctx, next) => {
      if (ctx.get('X-Log')) once(ctx.res, 'finish').then(() => logged.fire(ctx.body));
      return next();
    };
    const { client } = await start({ ttl: 60 }, behind(logger));
    expect(outcome(await fourth(client, { 'X-Log': 'yes' }))).toBe('hit');
    expect(await logged).toEqual({ lazy: 1 });
  });
});

describe.each(KOAS)('with %s', (_name, Koa) => {
  const cached = (app) =>
    app
      .use((_ctx, next) => next())
      .use(closedAfterTest(createCache({ ttl: 60 })).koa())
      .use((ctx) => (ctx.body = { lazy: 1 }))
      .callback();

  function handleRequest(ctx, middleware) {
    const wrapped = () => middleware(ctx).then(() => (ctx.body = { data: ctx.body }));
    return Koa.prototype.handleRequest.call(this, ctx, wrapped);
  }
  class Subclass extends Koa {}
  Object.assign(Subclass.prototype, { handleRequest });

  test.each([
    ['a subclass', () => new Subclass()],
    ['the application', () => Object.assign(new Koa(), { handleRequest })],
  ])('a step in the `handleRequest` of %s is taken on a hit', async (_owner, makeApp) => {
    const res = await fourth(await serve(cached(makeApp())));
    expect([outcome(res), res.text]).toEqual(['hit', '{"data":{"lazy":1}}']);
  });

  test('a HEAD over HTTP/2 has its conditions answered', async () => {
    const client = await serveHttp2(cached(new Koa()));
    const { etag } = (await fourth(client)).headers;
    const res = await client.raw('/', { 'If-None-Match': etag }, { method: 'HEAD' });
    expect([res.status, res.headers.etag]).toEqual([304, expect.stringMatching(/^"/)]);
  });
});
