const { createCache } = require('tagstamp');
const { serve } = require('./http');
const { closedAfterTest, KOAS, onEachStore, oneOf } = require('./matrix');

/**
 * Defines the tests once for each store and Koa. `start(options, build)` serves the middleware that
 * `build(cached, cache)` returns, where `cached` is the cache's. `plain` serves it with no cache.
 */
function onEachKoa(define) {
  onEachStore(({ makeStore, redis }) => {
    describe.each(oneOf(KOAS, redis))('with %s', (koa, Koa) => {
      async function serveAll(middleware) {
        const [app, errors] = [new Koa(), []];
        for (const each of middleware) app.use(each);
        app.on('error', (error) => errors.push(error));
        return { errors, client: await serve(app.callback()) };
      }
      async function start(options, build) {
        const cache = closedAfterTest(
          createCache({ ...options, store: options.store ?? makeStore() }),
        );
        return { cache, ...(await serveAll(build(cache.koa(), cache))) };
      }
      const plain = (build) => serveAll(build((_ctx, next) => next()));
      define({ start, plain, makeStore, koa });
    });
  });
}

/** Middleware that acts once those after it have. */
const afterwards = (act) => async (ctx, next) => {
  await next();
  await act(ctx);
};

module.exports = { afterwards, onEachKoa };
