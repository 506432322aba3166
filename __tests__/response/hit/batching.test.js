// Of the hits from memory that arrive in one turn of the event loop, all but the first wait for its end.
const { AsyncLocalStorage } = require('node:async_hooks');
const { execFileSync } = require('node:child_process');
const net = require('node:net');
const express = require('express');
const serverless = require('serverless-http');
const { createCache } = require('tagstamp');
const { outcome, serve } = require('../../support/http');
const { closedAfterTest, counter } = require('../../support/matrix');
const { times } = require('../../support/sync');

/** Has `/` stored. `together(n)` then gives the cache n real requests within one turn. */
async function site(upstream) {
  const cache = closedAfterTest(createCache({ ttl: 60, tags: ['page'] }));
  const app = express().use(upstream).use(cache.express()).use(counter());
  let [size, held] = [1, []];
  const client = await serve((req, res) => {
    if (held.push([req, res]) === size) for (const args of held.splice(0)) app(...args);
  });
  const together = (count) => Promise.all(times((size = count), () => client.raw('/')));
  await together(1);
  return { cache, together };
}

test('the first hit is sent at once, and the others after it, each in its own async context', async () => {
  const [storage, sentAtOnce, contexts] = [new AsyncLocalStorage(), [], []];
  const { cache, together } = await site((_req, res, next) => {
    storage.run(sentAtOnce.length, next);
    sentAtOnce.push(res.writableEnded);
  });
  cache.on('hit', () => contexts.push(storage.getStore()));
  expect((await together(3)).map((res) => [outcome(res), res.text])).toEqual(
    times(3, () => ['hit', '1']),
  );
  expect(sentAtOnce.slice(1)).toEqual([true, false, false]);
  expect(contexts).toEqual([1, 2, 3]);
});

test('a request that arrives after an invalidation in the same turn gets a new page', async () => {
  let arrivals = 0;
  const { cache, together } = await site((_req, _res, next) => {
    if (++arrivals === 4) cache.invalidate('page');
    next();
  });
  expect((await together(3)).map((res) => res.text).sort()).toEqual(['1', '1', '2']);
});

test('upstream middleware that answers while a hit waits keeps its answer', async () => {
  let arrivals = 0;
  const { together } = await site((_req, res, next) => {
    next();
    if (++arrivals === 3) res.status(503).end('busy');
  });
  expect((await together(2)).map((res) => res.text).sort()).toEqual(['1', 'busy']);
});

test("a listener's throw reaches its caller, though the entry that it may not use is in demand", async () => {
  const cached = closedAfterTest(createCache({ ttl: 60 })).wrap((req, res) => {
    if (req.headers.cookie) throw new Error('A bad cookie.');
    res.end();
  });
  const client = await serve((req, res) => {
    try {
      cached(req, res);
    } catch {
      res.writeHead(500).end();
    }
  });
  const head = `GET / HTTP/1.1\r\nHost: 127.0.0.1:${client.port}\r\n`;
  await client.raw('/');
  const socket = net.connect(client.port, '127.0.0.1');
  socket.write(`${head}\r\n${head}Cookie: a=1\r\nConnection: close\r\n\r\n`);
  const answers = (await socket.toArray()).join('');
  expect(answers.match(/(?<=HTTP\/1.1 )\d+|; hit/g)).toEqual(['200', '; hit', '500']);
});

test('a request from no server is answered at once', async () => {
  const [cached, sentAtOnce] = [createCache({ ttl: 60 }).wrap((_req, res) => res.end()), []];
  const handler = serverless((req, res) => {
    cached(req, res);
    sentAtOnce.push(res.writableEnded);
  });
  const get = () => handler({ httpMethod: 'GET', path: '/', headers: {}, requestContext: {} }, {});
  await get();
  await Promise.all(times(3, get));
  expect(sentAtOnce).toEqual(times(4, () => true));
});

test("hits do not wait for node:test's fake timers, enabled before the cache was loaded", () => {
  const program = `
    require('node:test').mock.timers.enable({ apis: ['setImmediate'] });
    const http = require('node:http');
    const cache = require('tagstamp').createCache({ ttl: 60 });
    const server = http.createServer(cache.wrap((req, res) => res.end()));
    const get = (left) =>
      http.get({ host: '127.0.0.1', port: server.address().port, agent: false }, (res) => {
        res.resume();
        if (left > 0) return get(left - 1);
        console.log(cache.stats().hits);
        process.exit();
      });
    server.listen(0, '127.0.0.1', () => get(3));`;
  const options = { cwd: __dirname, timeout: 20_000 };
  const output = execFileSync(process.execPath, ['--no-warnings', '-e', program], options);
  expect(String(output)).toMatch(/^3$/m);
});
