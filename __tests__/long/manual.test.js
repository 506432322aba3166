// Runs the manual's snippets, with stand-ins for the application's own names.
const { readdirSync } = require('node:fs');
const http = require('node:http');
const path = require('node:path');
const express = require('express');
const { createSchema, createYoga } = require('graphql-yoga');
const Koa = require('koa');
const tagstamp = require('tagstamp');
const { redisStore } = require('tagstamp/redis');
const { keyOf, put, textAt } = require('../support/entries');
const { outcome, outcomes, serve } = require('../support/http');
const { afterTest } = require('../support/jest/cleanup');
const { closedAfterTest } = require('../support/matrix');
const { RedisCluster } = require('../support/redis/cluster');
const { describeRedis, useRedis } = require('../support/redis/hooks');
const { RedisSentinel } = require('../support/redis/sentinel');
const { runSnippet, snippetsIn } = require('../support/snippets');

const root = path.join(__dirname, '../..');

/** These have tests of their own: `recipes/`, `memo/`, `examples/getting-started`, `cdn/` and each source's `manual`. */
const ELSEWHERE = /recipes|cdn|memos|fastify|fragments|nest|getting-started|mongodb|postgres/;

const SNIPPETS = ['README.md', ...readdirSync(`${root}/docs`).map((name) => `docs/${name}`)]
  .filter((page) => page.endsWith('.md') && !ELSEWHERE.test(page))
  .flatMap((page) => snippetsIn(page).map((code, index) => [`${page} ${index + 1}`, code]))
  .filter(([, code]) => !code.includes('db.install()'));

/** The paths that a snippet's application is to cache. */
const CACHED = {
  'README.md 1': '/products/1',
  'docs/frameworks.md 1': '/posts/1',
  'docs/frameworks.md 2': '/',
  'docs/invalidation.md 1': '/posts',
  'docs/request-headers.md 1': '/orders',
  'docs/sharing.md 2': '/api/orders',
};

/** The reads by POST that it is to cache, as a body for each path. */
const POSTED = {
  'docs/post.md 1': { '/search': { text: 'lamp' }, '/graphql': { query: '{ price }' } },
};

describeRedis('the snippet', () => {
  const [redis, sentinel, cluster] = [useRedis(), useRedis(RedisSentinel), useRedis(RedisCluster)];

  /** Points a snippet at this test's servers, and has it hand over what it would serve. */
  const localised = (code) =>
    code
      .replaceAll("[{ host: '10.0.0.1', port: 26379 }]", JSON.stringify(sentinel.options.sentinels))
      .replaceAll("name: 'main'", `name: '${sentinel.options.name}'`)
      .replaceAll("[{ host: '10.0.0.1', port: 6379 }]", JSON.stringify(cluster.nodes))
      .replace('[{ url }]', JSON.stringify([{ socket: cluster.nodes[0] }]))
      .replace(/^(.*)\.listen\(3000\);/m, 'listen($1);')
      .replace(/^(.*); \/\/ ('[^']*').*/gm, 'expect($1).toBe($2);');

  /** Returns the listener that the snippet has made or added to, and its stores. */
  async function run(snippet) {
    const code = localised(snippet);
    expect(code).not.toContain('10.0.0.1');
    const stores = [];
    const library = {
      ...tagstamp,
      createCache: (options) => closedAfterTest(tagstamp.createCache(options)),
      redisStore(target, options) {
        afterTest(() => (target.destroy ?? target.disconnect)?.call(target));
        stores.push(closedAfterTest(redisStore(target, { ...options, timeout: '30s' })));
        return stores.at(-1);
      },
    };
    const app = code.includes('.koa(') ? new Koa() : express();
    let server = app;
    Object.assign(app.response, {
      render() {
        this.send('page');
      },
    });
    const scope = {
      ...{
        ...library,
        app,
        express,
        url: redis.url,
        log() {},
        openSessions: () => ({}),
      },
      require: (name) => (/^tagstamp(\/redis)?$/.test(name) ? library : require(name)),
      process: { env: { REDIS_URL: redis.url, GIT_COMMIT: 'abc' } },
      cache: library.createCache({ ttl: '1h' }),
      listen: (it) => (server = it),
      db: { latestPosts: async () => [{ authorId: 1 }] },
      authenticate: (...args) => args.at(-1)(),
      show: (ctx) => (ctx.body = 'page'),
      search: (req, res) => res.json([req.body.text]),
      yoga: createYoga({ schema: createSchema({ typeDefs: 'type Query { price: Int }' }) }),
      routes: express.Router(),
      serverless: require('serverless-http'),
      Router: require('@koa/router').Router,
    };
    await runSnippet(code, scope);
    if (server instanceof http.Server) return { stores, listener: server.listeners('request')[0] };
    return { stores, listener: server.callback?.() ?? server.use((_req, res) => res.send('page')) };
  }

  test.each(SNIPPETS)('%s runs, and so do its stores and pages', async (name, code) => {
    const { stores, listener } = await run(code);
    for (const store of stores) {
      await put(store, keyOf(name));
      expect(await textAt(store, keyOf(name))).toBe('page');
    }
    const client = await serve(listener);
    const paths = CACHED[name] ? [CACHED[name]] : [];
    for (const path of paths) expect(await outcomes(client, path)).toEqual(['stored', 'hit']);
    for (const [path, body] of Object.entries(POSTED[name] ?? {})) {
      const post = () => client.request('post', path).send(body).then(outcome);
      expect([await post(), await post()]).toEqual(['stored', 'hit']);
    }
  });

  test('of the README shows a new price at once', async () => {
    const client = await serve((await run(SNIPPETS[0][1])).listener);
    await client.get('/products/1');
    await client.request('put', '/products/1').send({ price: 19 }).expect(204);
    const res = await client.get('/products/1');
    expect([outcome(res), res.body]).toEqual(['stored', { price: 19 }]);
  });
});
