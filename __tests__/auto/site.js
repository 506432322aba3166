// An Express site under `ttl: 'auto'`, and a service for it to call.
const express = require('express');
const { createCache } = require('tagstamp');
const { outcome, serve, serveHttp2 } = require('../support/http');
const { closedAfterTest } = require('../support/matrix');
const { record, until } = require('../support/sync');

const YEAR = 365 * 24 * 3600;

/** Matches a life in seconds, of which the test itself has used up a little. */
const about = (seconds) => ({
  asymmetricMatch: (life) => life <= seconds * 1.001 && life > seconds * 0.8,
  toString: () => `about ${seconds}`,
});

/** `lifeOf(get)` requests a page, and gives its entry's life in seconds, or why it has none. */
function measuring(cache) {
  const [errors, misses, stores] = ['error', 'miss', 'store'].map((name) => record(cache, name));
  async function lifeOf(get) {
    const [stored, missed] = [stores.length, misses.length];
    await get();
    const { reason, explanation } = await until(() => misses[missed], 10_000);
    if (reason) return explanation ?? reason;
    return (await until(() => stores[stored], 10_000)).ttl;
  }
  return { errors, lifeOf };
}

/** `page(render)` adds a route with the tag `page`, and returns a function that requests it. */
async function newSite(options) {
  const cache = closedAfterTest(createCache({ ttl: 'auto', ...options }));
  const { errors, lifeOf } = measuring(cache);
  const app = express().set('env', 'test').use(cache.express());
  const client = await serve(app);
  let pages = 0;

  function page(render) {
    const path = `/${++pages}`;
    app.get(path, async (req, res) => {
      cache.dependsOn('page');
      res.json((await render(req, res)) ?? null);
    });
    return async function get(query = '') {
      const res = await client.raw(path + query);
      return { outcome: outcome(res), body: res.status === 200 ? JSON.parse(res.text) : res.text };
    };
  }
  return { app, cache, client, errors, page, life: (render) => lifeOf(page(render)), lifeOf };
}

/** It answers with the status and the headers that the query names. */
async function newService(isHttp2) {
  const { port } = await (isHttp2 ? serveHttp2 : serve)((req, res) => {
    const { status = 200, ...headers } = Object.fromEntries(new URLSearchParams(req.url.slice(2)));
    req.resume().on('end', () => res.writeHead(Number(status), headers).end('{}'));
  });
  const host = `127.0.0.1:${port}`;
  return { host, port, url: (answer) => `http://${host}/?${new URLSearchParams(answer)}` };
}

const lasting = (seconds) => ({ 'cache-control': `max-age=${seconds}` });

const fetched = (url, options) => fetch(url, options).then((res) => res.text());

module.exports = { about, fetched, lasting, measuring, newService, newSite, YEAR };
