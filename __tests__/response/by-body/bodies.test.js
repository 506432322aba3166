// Whatever a body is like, and wherever its parser stands, the application gets what it would get without the cache.
const { once } = require('node:events');
const http = require('node:http');
const { Readable } = require('node:stream');
const { gzipSync } = require('node:zlib');
const express = require('express');
const serverless = require('serverless-http');
const { createCache } = require('tagstamp');
const { bodyOf, outcomesOf, post } = require('../../support/bodies');
const { listen, outcome, serve } = require('../../support/http');
const { closedAfterTest, counter, onEachStack } = require('../../support/matrix');
const { lookups, next, signal } = require('../../support/sync');

const READ = { ttl: 60, methods: ['POST', 'QUERY'] };

const newCache = (options) => closedAfterTest(createCache({ ...READ, ...options }));

const echo = (req, res) => res.json(req.body ?? null);

/** A chunked request that the test writes piece by piece. */
function begin({ port }, headers) {
  const req = http.request({ host: '127.0.0.1', port, method: 'POST', headers, agent: false });
  req.on('error', () => {}).flushHeaders();
  const response = new Promise((resolve) => req.on('response', resolve)).then(async (res) => ({
    headers: res.headers,
    text: String(await bodyOf(res)),
  }));
  return Object.assign(req, { response });
}

onEachStack(({ express, start, makeStore }) => {
  const ORDERS = {
    before: (cache) => [express.json(), cache.express()],
    after: (cache) => [cache.express(), express.json()],
  };

  describe.each(Object.keys(ORDERS))('with the parser %s the cache', (order) => {
    const site = (options, handler = echo) =>
      start({ ...READ, ...options }, (app, cache) => app.use(ORDERS[order](cache), handler));

    test('POST and QUERY have entries of their own', async () => {
      const { client } = await site({}, counter());
      const texts = [];
      for (const method of ['POST', 'QUERY', 'POST', 'QUERY'])
        texts.push((await post(client, { q: 1 }, {}, { method })).text);
      expect(texts).toEqual(['1', '2', '1', '2']);
    });

    test('a compressed body is cached, and refreshed as it was sent', async () => {
      const { client, cache } = await site({ tags: ['t'], staleWhileRevalidate: 60 });
      const send = () => post(client, gzipSync('{"q":1}'), { 'Content-Encoding': 'gzip' });
      await Promise.all([next(cache, 'store'), send()]);
      await cache.invalidate('t', { soft: true });
      await Promise.all([next(cache, 'store'), send()]);
      const res = await send();
      expect([outcome(res), res.text]).toEqual(['hit', '{"q":1}']);
    });

    test('a chunked body that grows too long arrives whole', async () => {
      const { client } = await site({ maxRequestBytes: 10 });
      const req = begin(client, { 'Content-Type': 'application/json' });
      req.write('{"q":');
      req.end('"long enough"}');
      const res = await req.response;
      expect([outcome(res), res.text]).toEqual(['request-body', '{"q":"long enough"}']);
    });

    test('a body with trailers is not cached', async () => {
      const { client } = await site();
      const req = begin(client, { 'Content-Type': 'application/json' });
      req.write('{}');
      req.addTrailers({ Signature: 'x' });
      expect(outcome(await req.end().response)).toBe('request-body');
    });

    test("a malformed body gets the parser's answer", async () => {
      const { client } = await site();
      expect((await post(client, '{"q":')).status).toBe(400);
    });

    test('a deeply nested body reaches the handler', async () => {
      const { client } = await site({}, (req, res) => res.send(String(req.body.length)));
      expect((await post(client, '['.repeat(30_000) + ']'.repeat(30_000))).text).toBe('1');
    });
  });

  test('what middleware takes out of a parsed body, or puts in, tells requests apart', async () => {
    const { client } = await start(READ, (app, cache) => {
      app.use(express.json(), (req, _res, next) => {
        req.user = req.body.token;
        req.body = { shop: req.headers.shop };
        next();
      });
      app.use(cache.express(), (req, res) => res.send(`${req.user} ${req.body.shop}`));
    });
    const text = async (token, shop) => (await post(client, { token }, { shop })).text;
    const texts = [await text('ann', 'a'), await text('bob', 'a'), await text('ann', 'b')];
    expect(texts).toEqual(['ann a', 'bob a', 'ann b']);
  });

  test('a parsed body that is not plain data is not cached', async () => {
    const { client } = await start(READ, (app, cache) => {
      app.use(express.json(), (req, _res, next) => next(void (req.body = new URL('a:b'))));
      app.use(cache.express(), counter());
    });
    expect(await outcomesOf(client, [{}])).toEqual(['request-body']);
  });

  test.each([
    ['members', Array(5000).fill(0)],
    ['a string', ['a'.repeat(5000)]],
    ['a name', { ['a'.repeat(5000)]: 0 }],
  ])('a body that a parser inflates beyond the limit by %s is not cached', async (_name, value) => {
    const { client } = await start({ ...READ, maxRequestBytes: 1000 }, (app, cache) =>
      app.use(express.json(), cache.express(), counter()),
    );
    const bodies = [value, ['short']].map((it) => gzipSync(JSON.stringify(it)));
    const found = await outcomesOf(client, bodies, { 'Content-Encoding': 'gzip' });
    expect(found).toEqual(['request-body', 'stored']);
  });

  test('the parser gets a body that earlier middleware listens to', async () => {
    const { client } = await start(READ, (app, cache) => {
      app.use((req, _res, next) => next(void req.on('data', () => {})));
      app.use(cache.express(), express.json(), echo);
    });
    const res = await post(client, { q: 1 });
    expect([outcome(res), res.text]).toEqual(['request-body', '{"q":1}']);
  });

  test('a body that has filled the buffer during earlier middleware is cached', async () => {
    const { client } = await start({ ...READ, maxRequestBytes: 2 ** 20 }, (app, cache) => {
      app.use(function untilFull(req, res, next) {
        if (req.readableLength >= req.readableHighWaterMark) next();
        else setImmediate(untilFull, req, res, next);
      });
      app.use(cache.express(), async (req, res) => res.json((await bodyOf(req)).length));
    });
    const body = 'x'.repeat(2 ** 20);
    expect(await outcomesOf(client, [body, body])).toEqual(['stored', 'hit']);
    expect((await post(client, body)).text).toBe('1048576');
  });

  test('a handler never runs without its body because the client has left', async () => {
    const [store, go, bodies] = [makeStore(), signal(), []];
    const arrivals = [signal(), signal(), signal()];
    const closes = [];
    const waiting = lookups(store, 2);
    const { client } = await start({ ...READ, store }, (app, cache) => {
      app.use((_req, res, next) => {
        arrivals[closes.push(once(res, 'close')) - 1]?.fire();
        next();
      });
      app.use(cache.express(), express.json(), async (req, res) => {
        bodies.push(req.body);
        res.status(await go.then(() => 500)).end();
      });
    });
    const type = { 'Content-Type': 'application/json' };
    const first = begin(client, type).end('{"q":1}');
    await arrivals[0];
    const [waiter, unfinished] = [begin(client, type).end('{"q":1}'), begin(client, type)];
    unfinished.write('{"q"');
    await Promise.all([waiting, ...arrivals]);
    for (const req of [waiter, unfinished]) req.destroy();
    await Promise.all(closes.slice(1));
    go.fire();
    await first.response;
    await post(client, { q: 1 });
    expect(bodies).toEqual([{ q: 1 }, { q: 1 }]);
  });
});

test('a handler that answers while the body is still coming is not kept waiting for it', async () => {
  const client = await serve(newCache().wrap((req, res) => req.pipe(res)));
  const req = begin(client);
  req.write('ping');
  req.on('response', () => req.end('pong'));
  const res = await req.response;
  expect([outcome(res), res.text]).toEqual(['request-body', 'pingpong']);
});

test('a connection goes on after a long body that the handler has not read', async () => {
  const client = await serve(newCache().wrap((req, res) => res.end(req.url)));
  const wire = client.connect();
  const body = `100000\r\n${'x'.repeat(2 ** 20)}\r\n0\r\n\r\n`;
  wire.socket.write(`POST /1 HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n${body}`);
  wire.socket.write('GET /2 HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n');
  expect(String(await bodyOf(wire.socket))).toMatch(/\/1.*\/2/s);
});

test('the stream can still become the body of a fetch Request', async () => {
  const listener = async (req, res) => {
    const options = { method: 'POST', body: Readable.toWeb(req), duplex: 'half' };
    res.end(await new Request('http://localhost', options).text());
  };
  const client = await serve(
    newCache().wrap((req, res) => (Readable.isDisturbed(req) ? res.end() : listener(req, res))),
  );
  expect((await post(client, 'whole')).text).toBe('whole');
});

test('an application that answers Expect itself can refuse the body', async () => {
  const listener = newCache().wrap((_req, res) => res.writeHead(413).end());
  const client = await listen(http.createServer(listener).on('checkContinue', listener));
  const req = begin(client, { Expect: '100-continue' });
  expect(outcome(await req.response)).toBe('request-body');
});

describe.each(['before', 'after'])('in serverless-http, with the parser %s', (order) => {
  test('a POST is cached by the body of its event', async () => {
    const parse = [express.json(), (req, _res, next) => next(void (req.body = { a: req.body.a }))];
    const cached = newCache().express();
    const handler = serverless(
      express().use(order === 'before' ? [parse, cached] : [cached, parse], echo),
    );
    const found = [];
    for (const body of ['{"a":1}', '{"a":1,"token":2}', '{"a":1}']) {
      const headers = { Host: 'shop.example', 'Content-Type': 'application/json' };
      const event = { httpMethod: 'POST', path: '/', headers, body };
      const res = await handler({ ...event, requestContext: { identity: {} } }, {});
      found.push(`${outcome(res)} ${res.body}`);
    }
    expect(found).toEqual(['stored {"a":1}', 'stored {"a":1}', 'hit {"a":1}']);
  });
});

test.each([
  [{ methods: 'POST' }, "methods is 'POST'. It must be a list"],
  [{ methods: ['post'] }, "methods[0] is 'post'. It must be 'POST' or 'QUERY'"],
  [{ methods: ['POST', 'PUT'] }, "methods[1] is 'PUT'"],
  [{ graphql: 'yes' }, "graphql is 'yes'. It must be true or false."],
  [{ maxRequestBytes: '1mb' }, "maxRequestBytes is '1mb'. It must be a whole number"],
])('%j is refused', (options, message) => {
  expect(() => createCache(options)).toThrow(message);
});
