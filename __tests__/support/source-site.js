// An Express site with a source, in which no tag is written by hand.
const express = require('express');
const { createCache, memoryStore } = require('tagstamp');
const { outcome, serve } = require('./http');
const { closedAfterTest } = require('./matrix');
const { record, until } = require('./sync');

/**
 * `page(render)` adds a page and returns a function that requests it. What `render(req, res)` gives is sent
 * as JSON. `prefix` matches the beginning of the source's tags.
 */
async function siteWith(db, prefix, { headers, upstream = [], sources = [], ...options }) {
  const store = options.store ?? memoryStore();
  const cache = closedAfterTest(
    createCache({ ttl: '1y', ...options, sources: [db, ...sources], store }),
  );
  const [errors, misses, stores] = ['error', 'miss', 'store'].map((name) => record(cache, name));
  const app = express().set('env', 'test');
  app.use(...upstream, cache.express());
  const client = await serve(app);
  let pages = 0;

  function page(render) {
    const path = `/${++pages}`;
    app.get(path, async (req, res) => res.json(await render(req, res)));
    return async function get(query = '') {
      // A busy machine can hold a poll up for so long that nothing is served.
      await until(() => db.version);
      const [count, missed] = [stores.length, misses.length];
      const res = await client.raw(path + query, headers);
      if (outcome(res) === 'stored')
        await until(() => stores.length > count || misses[missed]?.reason);
      return { outcome: outcome(res), body: res.status === 200 ? JSON.parse(res.text) : res.text };
    };
  }

  /** The source's tags, without the one that all its pages have, or why there are none. */
  async function tagsOf(render) {
    const { outcome, body } = await page(render)();
    if (outcome.startsWith('untracked')) return misses.at(-1).explanation;
    if (outcome !== 'stored') throw new Error(`${outcome}: ${body}`);
    const tags = stores.at(-1).tags.filter((tag) => prefix.test(tag));
    return tags.map((tag) => tag.replace(prefix, '')).sort();
  }

  return { app, cache, client, db, errors, misses, page, store, stores, tagsOf };
}

/** Resolves with a page once it is a hit. */
const untilHit = (get) => until(() => get().then((page) => page.outcome === 'hit' && page), 20_000);

/** Resolves once a page shows a text. */
const untilShown = (get, text) =>
  until(async () => JSON.stringify((await get()).body).includes(text), 10_000);

module.exports = { siteWith, untilHit, untilShown };
