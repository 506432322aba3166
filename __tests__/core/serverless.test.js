// Processes that are not as Node made them: with another Promise, with fake timers, or serverless.
const { execFile } = require('node:child_process');
const { Readable } = require('node:stream');
const { promisify } = require('node:util');
const { getRequestListener } = require('@hono/node-server');
const compression = require('compression');
const express = require('express');
const { Hono } = require('hono');
const { Redis } = require('ioredis');
const Koa = require('koa');
const serverless = require('serverless-http');
const { createCache } = require('tagstamp');
const { redisStore } = require('tagstamp/redis');
const { afterTest } = require('../support/jest/cleanup');
const { serveScript } = require('../support/fleet');
const { decoded, outcome, outcomes, serve } = require('../support/http');
const { closedAfterTest, counter, onEachStore } = require('../support/matrix');
const { ownOptions } = require('../support/redis/hooks');
const { lookups, record, times } = require('../support/sync');

const lambdaEvent = (headers) => ({
  httpMethod: 'GET',
  path: '/',
  headers: { Host: 'shop.example', ...headers },
  requestContext: { identity: {} },
});

onEachStore(({ makeStore, redis }) => {
  const newCache = (options) =>
    closedAfterTest(createCache({ ttl: 60, store: makeStore(), ...options }));

  test.each([
    ['Bluebird', 'before'],
    ['Bluebird', 'after'],
    ['zone.js', 'before'],
    ['zone.js', 'after'],
  ])('it works with the Promise of %s, set %s it is loaded', async (LIBRARY, WHEN) => {
    const env = { LIBRARY, WHEN, REDIS_URL: redis?.url ?? '', PREFIX: ownOptions().prefix };
    const client = await serveScript('programs/replaced-promise', env);
    for (const adapter of ['express', 'koa', 'wrap']) {
      const paths = times(5, (number) => `/${adapter}/${number}`);
      const read = async (path) => (await client.raw(path)).text;
      const pages = await Promise.all([...paths, ...paths].map(read));
      expect(pages.slice(0, 5)).toEqual(
        paths.map((name) => expect.stringMatching(`${name} \\d+$`)),
      );
      expect(pages.slice(5)).toEqual(pages.slice(0, 5));
      expect((await client.raw(paths[0], {}, { method: 'PUT' })).status).toBe(200);
      expect(await outcomes(client, paths[0])).toEqual(['stored', 'hit']);
    }
  });

  test.each([
    ['modern', {}],
    ['legacy', { legacyFakeTimers: true }],
  ])("it works under Jest's %s fake timers", async (_name, options) => {
    const store = makeStore();
    const cache = newCache({ store, staleWhileRevalidate: 600, waitTimeout: '1h' });
    let [runs, mayEnd] = [0];
    const client = await serve(
      cache.wrap(async (_req, res) => (await mayEnd, res.end(String(++runs)))),
    );
    const read = async () => (await client.raw('/')).text;
    await client.raw('/other', {}, { method: 'HEAD' });

    jest.useFakeTimers(options);
    afterTest(() => jest.useRealTimers());
    mayEnd = lookups(store, 2);
    expect(await Promise.all([read(), read()])).toEqual(['2', '2']);
    await client.raw('/', {}, { method: 'PUT' });
    expect([await read(), await read()]).toEqual(['4', '4']);
    await cache.close();
  });

  describe('tag() and skip()', () => {
    test("take Hono's context", async () => {
      const cache = newCache();
      const app = new Hono()
        .get('/tagged', (c) => (cache.tag(c, 'p'), c.text('page')))
        .get('/skipped', (c) => (cache.skip(c), c.text('page')));
      const listener = getRequestListener(app.fetch, { overrideGlobalObjects: false });
      const client = await serve(cache.wrap(listener));
      expect(await outcomes(client, '/skipped')).toEqual(['skip', 'skip']);
      expect(await outcomes(client, '/tagged')).toEqual(['stored', 'hit']);
      await cache.invalidate('p');
      expect(await outcomes(client, '/tagged')).toEqual(['stored', 'hit']);
    });

    test.each([
      ['tag', (req) => req],
      ['tag', () => ({ res: { json() {} } })],
      ['skip', () => Object.freeze({})],
    ])('%s() reports what is no response, and nothing under way is stored', async (name, make) => {
      const cache = newCache();
      const errors = record(cache, 'error');
      const client = await serve(
        cache.wrap((req, res) => {
          if (req.url === '/stray') cache[name](make(req), 'p');
          res.end('page');
        }),
      );
      expect(await outcomes(client, '/stray')).toEqual(['skip', 'skip']);
      expect(errors[0]).toMatchObject({
        code: 'TAGSTAMP_INVALID_ARGUMENT',
        message: expect.stringContaining(`cache.${name}() was given`),
      });
      expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
    });
  });

  test.each([
    ['Authorization', lambdaEvent({ Authorization: 'ann' }), 'authorization'],
    [
      'a cookie',
      {
        version: '2.0',
        rawPath: '/',
        headers: {},
        cookies: ['u=ann'],
        requestContext: { http: { method: 'GET' } },
      },
      'cookie',
    ],
  ])(
    'in serverless-http, %s counts after middleware has removed it',
    async (_name, event, name) => {
      const app = express().use((req, _res, next) => (delete req.headers[name], next()));
      const handler = serverless(app.use(newCache().express(), counter()));
      expect(outcome(await handler(event, {}))).toBe(name);
    },
  );

  test.each(['GET', 'POST'])('in serverless-http, a %s has its whole body', async (httpMethod) => {
    const cache = newCache();
    const stamped = record(cache, httpMethod === 'GET' ? 'store' : 'invalidate');
    const page = 'compressible '.repeat(5000);
    const app = express()
      .use(compression(), cache.express())
      .all('/sent', (_req, res) => res.send(page))
      .all('/piped', (_req, res) => Readable.from([page, '']).pipe(res.type('text')));
    for (const path of ['/sent', '/piped']) {
      for (const coding of ['identity', 'gzip']) {
        const event = {
          ...lambdaEvent({ 'Accept-Encoding': coding, Host: coding }),
          httpMethod,
          path,
        };
        const { headers, body } = await serverless(app, { binary: true })(event, {});
        expect(decoded({ headers, body: Buffer.from(body, 'base64') })).toBe(page);
        expect(stamped.splice(0)).not.toHaveLength(0);
      }
    }
  });

  test("a stream is sent where a serverless adapter's write returns nothing", async () => {
    const cached = newCache().wrap((_req, res) => Readable.from(['a', 'b']).pipe(res));
    const handler = serverless((req, res) => {
      const write = res.write.bind(res);
      cached(req, Object.assign(res, { write: (...args) => void write(...args) }));
    });
    expect((await handler(lambdaEvent(), {})).body).toBe('ab');
  });

  if (!redis) return;

  describe.each([
    [
      'Express',
      (cache, headers) =>
        express().use(cache.express(), (_req, res) => res.set(headers).send('page')),
    ],
    [
      'Koa',
      (cache, headers) =>
        new Koa().use(cache.koa()).use((ctx) => (ctx.set(headers), (ctx.body = 'page'))),
    ],
    [
      'wrap',
      (cache, headers) => cache.wrap((_req, res) => res.writeHead(200, headers).end('page')),
    ],
  ])('when a serverless instance with %s has answered', (_name, build) => {
    /** Returns the response of a second instance, and the lease as the first has left it. */
    async function afterFreeze(headers) {
      const { prefix } = ownOptions();
      const client = new Redis(redis.url, { disconnectTimeout: 0 });
      afterTest(() => client.disconnect());
      const frozen = createCache({
        ttl: 60,
        store: redisStore(client, { prefix, timeout: '30s' }),
      });
      const first = await serverless(
        build(
          frozen.on('error', () => {}),
          headers,
        ),
      )(lambdaEvent(), {});
      client.stream.destroy();
      client.disconnect();
      expect(first.body).toBe('page');

      const [key] = await redis.admin.keys(`${prefix}lease:*`);
      const lease = await redis.admin.get(key);
      const other = newCache({ store: makeStore({ prefix }) });
      return { lease, res: await serverless(build(other, headers))(lambdaEvent(), {}) };
    }

    test('its entry is in Redis', async () => {
      const { lease, res } = await afterFreeze({});
      expect([outcome(res), res.body, lease]).toEqual([
        'hit',
        'page',
        expect.stringMatching(/^done/),
      ]);
    });

    test('it holds no lease for a page that it could not store', async () => {
      const { lease, res } = await afterFreeze({ 'Cache-Control': 'no-store' });
      expect([outcome(res), lease]).toEqual(['no-store', expect.stringMatching(/^refused/)]);
    });
  });
});

test('fake timers that were there when the library was loaded end with their test', async () => {
  const script = `
    const { mock } = require('node:test');
    mock.timers.enable();
    const { createCache } = require('tagstamp');
    mock.timers.reset();
    const cache = createCache({ staleWhileRevalidate: 600 });
    const headers = { 'Cache-Control': 'max-age=1', Age: '5' };
    const server = http.createServer(cache.wrap((req, res) => res.writeHead(200, headers).end()));
    let stores = 0;
    cache.on('store', () => ++stores === 2 && process.stdout.write('refreshed', () => process.exit()));
    server.listen(0, '127.0.0.1', async () => {
      for (const _ of [1, 2]) await fetch('http://127.0.0.1:' + server.address().port);
    });`;
  const options = { cwd: __dirname, timeout: 20_000 };
  const { stdout } = await promisify(execFile)(process.execPath, ['-e', script], options);
  expect(stdout).toContain('refreshed');
});
