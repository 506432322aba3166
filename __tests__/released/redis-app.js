// One process of an application on Redis, with the build of tagstamp that PACKAGE names.
const http = require('node:http');
const { createRequire } = require('node:module');
const path = require('node:path');
const { Router } = require('@koa/router');
const express = require('express');
const Koa = require('koa');

const { PACKAGE, REDIS_URL, PREFIX, NAME } = process.env;
const load = createRequire(path.join(PACKAGE, 'package.json'));

const has = (feature) => process.env.FEATURES.split(',').includes(feature);

const store = load('tagstamp/redis').redisStore(REDIS_URL, { prefix: PREFIX, timeout: '30s' });
const cache = load('tagstamp').createCache({
  store,
  ttl: '1h',
  tags: ['page'],
  waitTimeout: '30s',
  ...(has('shells') && { fragments: { visitor: { render: (req) => req.get('X-Name') } } }),
  strategies: {
    shell: { route: ['/shell', '/link'], ...(has('shells') && { shell: true }) },
    compressed: { route: '/compressed', compress: true },
    account: { route: '/account', partition: (req) => req.get('Authorization') },
    tenant: { route: '/tenant', vary: ['X-Tenant'], query: { only: ['page'] } },
  },
});

const state = { stored: 0, claims: 0, slowRuns: 0 };
cache.on('store', () => state.stored++);
// Nothing public shows that a process has asked for a lease.
const claim = store.leases.claim.bind(store.leases);
store.leases.claim = (...args) => claim(...args).finally(() => state.claims++);
let endSlow;

const page = (_req, res) => res.set('X-Own', 'handler').send(NAME);
const onRoute = cache.express();
const hidden = express.Router().get('/', cache.express(), page);
const site = express()
  .get('/state', (_req, res) => res.json(state))
  .get('/end-slow', (_req, res) => res.json(endSlow()))
  .get('/invalidate', (req, res) => cache.invalidate(req.query.tag).then(() => res.end()))
  .get('/soften', (_req, res) => cache.invalidate('page', { soft: true }).then(() => res.end()))
  .get('/clear', (_req, res) => cache.clear().then(() => res.end()))
  .get('/route', onRoute, page)
  .use('/users/:id', express.Router().get('/posts', onRoute, page))
  .use('/sub-app', express().get('/', cache.express(), page))
  .use('/hidden', (req, res, next) => hidden(req, res, next))
  .use(cache.express())
  .get('/vary', (req, res) => page(req, res.vary('Accept-Language')))
  .get(['/shell', '/fragment'], (_req, res) =>
    res.send(has('shells') ? `${NAME} ${cache.fragment(res, 'visitor')}` : NAME),
  )
  .get('/link', (_req, res) =>
    res.send(NAME === 'new' ? cache.fragment(res, 'visitor', undefined, { escape: 'url' }) : NAME),
  )
  .get('/compressed', (_req, res) => res.send(NAME.repeat(1000)))
  .get('/slow', (req, res) => {
    state.slowRuns++;
    endSlow = () => void page(req, res);
  })
  .use(page);

const json = (ctx) => (ctx.body = [NAME]);
const koa = new Koa()
  .use(new Router().get('/koa/route', cache.koa(), json).routes())
  .use(cache.koa())
  .use(json)
  .callback();
const plain = cache.wrap((_req, res) => res.end(NAME));

const fastify = require('fastify')();
fastify.register(async (app) => {
  if (has('fastify')) await app.register(cache.fastify());
  app.get('/fastify/:id', async () => [NAME]);
});

const listeners = { koa, wrap: plain, fastify: fastify.routing };
const server = http.createServer((req, res) =>
  (listeners[req.url.split('/')[1]] ?? site)(req, res),
);
fastify.ready(() =>
  server.listen(0, '127.0.0.1', () => console.log(`port ${server.address().port}.`)),
);
process.stdin.resume().on('end', () => process.exit());
