// A serverless adapter has no real socket, and its process may be frozen once it has answered.
const { Readable } = require('node:stream');
const compression = require('compression');
const express = require('express');
const { Redis } = require('ioredis');
const Koa = require('koa');
const serverless = require('serverless-http');
const { createCache } = require('tagstamp');
const { redisStore } = require('tagstamp/redis');
const { afterTest } = require('../support/jest/cleanup');
const { decoded, outcome } = require('../support/http');
const { closedAfterTest, counter, onEachStore } = require('../support/matrix');
const { ownOptions } = require('../support/redis/hooks');
const { record } = require('../support/sync');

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
