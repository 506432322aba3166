// One of the servers under test. A line on standard input has it report its counts.
import http from 'node:http';
import apicache from 'apicache';
import apicachePlus from 'apicache-plus';
import compression from 'compression';
import etag from 'etag';
import express from 'express';
import { Redis } from 'ioredis5';
import Koa from 'koa';
import koaCash from 'koa-cash';
import { LRUCache } from 'lru-cache';
import { createClient } from 'redis';
import batching from '../../dist/response/hit/batching.js';
import { createCache } from '../../dist/index.js';
import v8 from '../../dist/instrument/v8.js';
import { redisStore } from '../../dist/redis.js';
import { randomFrom } from '../support/random.js';
import { announce } from '../support/running.js';
import { htmlOf, pageOf, partsBy, PERSONAL } from './page.js';

const settings = JSON.parse(process.argv[2]);
const { name, bytes, redis, policy, invalidations } = settings;

const page = pageOf(bytes);
const body = Buffer.from(JSON.stringify(page));
/** What a hit of tagstamp's has. */
const HEADERS = {
  'Content-Type': 'application/json; charset=utf-8',
  ETag: etag(body, { weak: true }),
  Age: '0',
  'Cache-Status': 'tagstamp; hit; ttl=3600',
  'Content-Length': String(body.length),
};

if (settings.without === 'batching') batching.batchHit = (_context, send) => send();
if (settings.without === 'dictionaries') v8.useDictionaries = () => {};

const nodeRedis = settings.isNodeRedis ? await createClient({ url: redis }).connect() : undefined;

let runs = 0;
const render = () => (runs++, page);

function options() {
  const product = {
    route: '/products/:id',
    tags: ['product:{id}', 'catalog', 'prices'],
    ...policy,
  };
  return {
    store: redis && redisStore(nodeRedis ?? redis, { prefix: `${process.pid}:`, timeout: '5s' }),
    ttl: '1h',
    cookies: { ignore: ['_ga*'] },
    strategies: { product },
  };
}

function tagstamp() {
  const cache = createCache(options());
  if (invalidations) invalidateAtRandom(cache);
  return cache;
}

/** Popular products change more often. The count goes by the clock, since a busy timer is late. */
function invalidateAtRandom(cache) {
  const [random, start] = [randomFrom(2), performance.now()];
  let done = 0;
  setInterval(() => {
    for (; done < ((performance.now() - start) / 1000) * invalidations; done++) {
      cache.invalidate(`product:${Math.floor(settings.urls ** random.fraction())}`);
    }
  }, 10);
}

const show = (_req, res) => res.json(render());
/** As after a query, the requests of one turn are all being rendered at once. */
const showLater = (req, res) => void setImmediate(show, req, res);

const inExpress = (...middleware) =>
  middleware
    .reduce((app, each) => app.use(each), express())
    .get('/products/:id', settings.isAsync ? showLater : show);

const inKoa = (...middleware) =>
  middleware.reduce((app, each) => app.use(each), new Koa()).callback();

const inNode = (_req, res) => {
  res.writeHead(200, { 'Content-Type': HEADERS['Content-Type'], ETag: HEADERS.ETag });
  res.end(JSON.stringify(render()));
};

function sendReadyBuffer(_req, res) {
  for (const name in HEADERS) res.setHeader(name, HEADERS[name]);
  res.end(body);
}

const UPSTREAM = {
  passing: (_ctx, next) => next(),
  reading: (ctx, next) => next().then(() => ctx.body),
};
const upstream = settings.upstream ? [UPSTREAM[settings.upstream]] : [];

/** With `policy.shell`, each user gets their own parts. Without, all get the first user's page. */
function signedIn() {
  // The basket is looked up, so it is async.
  const fragment = (name) => ({
    render: ({ user }) =>
      name === 'basket' ? Promise.resolve(PERSONAL[name](user)) : PERSONAL[name](user),
  });
  const cookies = policy?.shell ? {} : { cookies: { ignore: ['*'] } };
  const cache = createCache({ ...options(), ...cookies, fragments: partsBy(fragment) });
  function session(req, _res, next) {
    req.user = /sid=(\d+)/.exec(req.headers.cookie)?.[1] ?? '1';
    next();
  }
  return express()
    .use(session, cache.express())
    .get('/products/:id', (req, res) => {
      const part = (name) => (policy?.shell ? cache.fragment(res, name) : PERSONAL[name](req.user));
      res.send(htmlOf(render(), partsBy(part)));
    });
}

/** Loaded on demand, as Nest is below. */
const yoga = async (settings) => (await import('./yoga.js')).yogaWith(() => runs++, settings);

const LISTENERS = {
  'signed in': signedIn,
  express: () => inExpress(),
  'express floor': () => inExpress(sendReadyBuffer),
  'express batching floor': () => inExpress((req, res) => setImmediate(sendReadyBuffer, req, res)),
  'express tagstamp': () => inExpress(tagstamp().express()),
  apicache: () => inExpress(apicache.middleware('1 hour')),
  'apicache compression': () => inExpress(compression(), apicache.middleware('1 hour')),
  'apicache-plus': () =>
    inExpress(apicachePlus.options({ redisClient: new Redis(redis) })('1 hour')),
  'koa tagstamp': () => inKoa(...upstream, tagstamp().koa(), (ctx) => (ctx.body = render())),
  'koa-cash'() {
    const held = new LRUCache({ max: 100_000 });
    const cash = koaCash({
      get: (key) => held.get(key),
      set: (key, value) => held.set(key, value),
    });
    return inKoa(cash, async (ctx) => (await ctx.cashed()) || (ctx.body = render()));
  },
  node: () => inNode,
  'node floor': () => (_req, res) => res.writeHead(200, HEADERS).end(body),
  'node ping'() {
    const client = new Redis(redis);
    return (_req, res) => client.ping().then(() => res.writeHead(200, HEADERS).end(body));
  },
  'node tagstamp': () => tagstamp().wrap(inNode),
  yoga,
  'yoga response cache': () => yoga({ hasResponseCache: true }),
  'yoga tagstamp': async () =>
    createCache({ ...options(), strategies: undefined, graphql: true }).wrap(await yoga()),
};

// Loaded on demand, so that the other servers' heaps do not hold Nest.
const shared = { options, render, sendReadyBuffer, headers: HEADERS, body };
announce(
  LISTENERS[name]
    ? http.createServer(await LISTENERS[name]())
    : await (await import('./frameworks.js')).serversFor(settings, shared)[name](),
);
process.stdin.on('data', () => {
  // The second collection frees the buffers that the first has found.
  global.gc?.();
  global.gc?.();
  const { heapUsed, external } = process.memoryUsage();
  console.log(JSON.stringify({ runs, held: heapUsed + external }));
});
