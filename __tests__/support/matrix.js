const { createCache, memoryStore } = require('tagstamp');
const { redisStore } = require('tagstamp/redis');
const { afterTest } = require('./jest/cleanup');
const { serve } = require('./http');
const { describeRedis, ownOptions, useRedis } = require('./redis/hooks');

const EXPRESSES = [
  ['Express 4', require('express4')],
  ['Express 5', require('express')],
];

const KOAS = [
  ['Koa 2', require('koa2')],
  ['Koa 3', require('koa')],
];

const { MATRIX = '1' } = process.env;

/**
 * Of two that seldom differ, such as two versions of a framework, one runs in memory and the other on Redis.
 * `MATRIX=2` swaps them, as CI does on Node 24, and `MATRIX=all` runs both on both.
 */
function oneOf(pair, redis) {
  return MATRIX === 'all' ? pair : [pair[Number(Boolean(redis) === (MATRIX === '2'))]];
}

/** The caches and stores of the test that is running. */
const inUse = [];

function closedAfterTest(closable) {
  inUse.push(closable);
  afterTest(() => {
    // A refresh may outlive its test, and then finds its store closed. Caches can share a store,
    // so all of them listen before the first one closes. Errors during the test still warn.
    for (const each of inUse.splice(0)) each.on?.('error', () => {});
    return closable.close();
  });
  return closable;
}

function inMemory(define) {
  describe('in memory', () => {
    define({ makeStore: (options) => closedAfterTest(memoryStore(options)) });
  });
}

function onRedis(define) {
  describeRedis('on Redis', () => {
    const redis = useRedis();
    const makeStore = (options) =>
      closedAfterTest(redisStore(redis.url, { ...ownOptions(), ...options }));
    define({ makeStore, redis });
  });
}

/** Defines the tests once for each store. `makeStore` makes an empty one. */
function onEachStore(define) {
  inMemory(define);
  onRedis(define);
}

/**
 * Defines the tests once for each store and framework. `start(options, build)` makes a cache, lets
 * `build` put an application together, and serves it. `site` mounts the cache first. For one store
 * alone, `onStores` is `inMemory` or `onRedis`.
 */
function onEachStack(define, onStores = onEachStore) {
  onStores(({ makeStore, redis }) => {
    describe.each(onStores === onEachStore ? oneOf(EXPRESSES, redis) : EXPRESSES)(
      'with %s',
      (_name, express) => {
        async function start(options, build) {
          const cache = closedAfterTest(
            createCache({ ...options, store: options.store ?? makeStore() }),
          );
          const app = express().set('env', 'test');
          build(app, cache);
          return { cache, client: await serve(app) };
        }
        const site = (options, build) =>
          start(options, (app, cache) => build(app.use(cache.express()), cache));
        define({ express, start, site, makeStore, redis });
      },
    );
  });
}

/** A handler that answers with how often it has run. */
function counter(headers = {}) {
  let runs = 0;
  return (_req, res) => res.set(headers).send(String(++runs));
}

module.exports = {
  closedAfterTest,
  counter,
  EXPRESSES,
  inMemory,
  KOAS,
  oneOf,
  onEachStack,
  onEachStore,
  onRedis,
};
