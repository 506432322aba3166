// The helpers of real frameworks read headers, and send no `Vary`.
const { getRequestListener } = require('@hono/node-server');
const { Controller, Get, Module, Version, VersioningType } = require('@nestjs/common');
const { NestFactory } = require('@nestjs/core');
const compression = require('compression');
const { Hono } = require('hono');
const compress = require('koa-compress');
const { createCache } = require('tagstamp');
const { afterTest } = require('../../support/jest/cleanup');
const { clientOf, decoded, outcome, serve } = require('../../support/http');
const { closedAfterTest, inMemory, KOAS, onEachStack } = require('../../support/matrix');

const LONG = 'text '.repeat(1000);
const newCache = () => closedAfterTest(createCache({ ttl: 60 }));

/** Sends each set of headers, and then each again. Returns the texts, once the second round has hit. */
async function textsOfHits(client, ...headerSets) {
  for (const headers of headerSets) await client.raw('/', headers);
  const responses = await Promise.all(headerSets.map((headers) => client.raw('/', headers)));
  return responses.map((res) => (outcome(res) === 'hit' ? decoded(res) : outcome(res)));
}

onEachStack(({ site, start }) => {
  test.each([
    ['xhr', (req) => req.xhr, { 'X-Requested-With': 'XMLHttpRequest' }],
    ['get', (req) => !!req.get('Referrer'), { Referer: '/from' }],
    ['accepts', (req) => req.accepts('html', 'json') === 'json', { Accept: 'application/json' }],
    [
      'acceptsLanguages',
      (req) => req.acceptsLanguages('en', 'de') === 'de',
      { 'Accept-Language': 'de' },
    ],
  ])('req.%s', async (_name, asks, headers) => {
    const { client } = await site({ ttl: 60 }, (app) => app.use((req, res) => res.json(asks(req))));
    expect(await textsOfHits(client, headers, {})).toEqual(['true', 'false']);
  });

  test('compression before the cache does not split the entry', async () => {
    const { client } = await start({ ttl: 60 }, (app, cache) => {
      app.use(compression(), cache.express());
      app.use((_req, res) => void [res.type('text').write(LONG), res.end()]);
    });
    await client.raw('/', { 'Accept-Encoding': 'gzip' });
    const res = await client.raw('/', { 'Accept-Encoding': 'br' });
    expect([outcome(res), res.headers['content-encoding']]).toEqual(['hit', 'br']);
  });

  test('what middleware between two caches reads selects the inner entry', async () => {
    const { client } = await start({ ttl: 60 }, (app, cache) => {
      app.use(
        cache.express(),
        (req, _res, next) => void [(req.theme = req.get('X-Theme')), next()],
      );
      app.use(cache.express(), (req, res) => res.send(req.theme));
    });
    const themes = ['dark', 'light'];
    const headerSets = themes.map((theme) => ({ 'X-Theme': theme }));
    expect(await textsOfHits(client, ...headerSets)).toEqual(themes);
  });
}, inMemory);

describe.each(KOAS)('%s', (_name, Koa) => {
  test.each([
    ['get', (ctx) => !!ctx.get('X-Beta'), { 'X-Beta': '1' }],
    ['header', (ctx) => !!ctx.header['x-beta'], { 'X-Beta': '1' }],
    ['accepts', (ctx) => ctx.accepts('html', 'json') === 'json', { Accept: 'application/json' }],
  ])('ctx.%s, also if earlier middleware has used it', async (_helper, asks, headers) => {
    const app = new Koa().use((ctx, next) => (asks(ctx), next())).use(newCache().koa());
    const client = await serve(app.use((ctx) => (ctx.body = String(asks(ctx)))).callback());
    expect(await textsOfHits(client, {}, headers)).toEqual(['false', 'true']);
  });

  test.each([
    ['a string', () => LONG],
    ['a stream', () => require('node:stream').Readable.from([LONG])],
  ])('koa-compress before the cache does not split the entry of %s', async (_kind, body) => {
    const app = new Koa().use(compress()).use(newCache().koa());
    app.use((ctx) => Object.assign(ctx, { type: 'text', body: body() }));
    const client = await serve(app.callback());
    await client.raw('/', { 'Accept-Encoding': 'gzip' });
    const res = await client.raw('/', { 'Accept-Encoding': 'br' });
    expect([outcome(res), decoded(res)]).toEqual(['hit', LONG]);
  });
});

test("NestJS's versioning by header", async () => {
  class Versions {}
  for (const version of ['1', '2']) {
    const name = `v${version}`;
    const descriptor = { value: () => name };
    Object.defineProperty(Versions.prototype, name, descriptor);
    for (const decorate of [Get(), Version(version)])
      decorate(Versions.prototype, name, descriptor);
  }
  Controller()(Versions);
  class App {}
  Module({ controllers: [Versions] })(App);

  const app = await NestFactory.create(App, { logger: false, forceCloseConnections: true });
  afterTest(() => app.close());
  app.enableVersioning({ type: VersioningType.HEADER, header: 'X-Version' });
  app.use(newCache().express());
  const client = clientOf((await app.listen(0, '127.0.0.1')).address().port);
  expect(await textsOfHits(client, { 'X-Version': 1 }, { 'X-Version': 2 })).toEqual(['v1', 'v2']);
});

test("Hono's c.req.header()", async () => {
  const app = new Hono().get('/', (c) => c.text(c.req.header('X-Theme') ?? 'none'));
  const listener = getRequestListener(app.fetch, { overrideGlobalObjects: false });
  const client = await serve(newCache().wrap(listener));
  expect(await textsOfHits(client, { 'X-Theme': 'dark' }, {})).toEqual(['dark', 'none']);
});
