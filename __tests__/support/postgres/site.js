// An Express site on a database of its own, in which no tag is written by hand.
const express = require('express');
const pg = require('pg');
const { createCache, memoryStore } = require('tagstamp');
const { postgres } = require('tagstamp/postgres');
const { outcome, serve } = require('../http');
const { afterTest } = require('../jest/cleanup');
const { closedAfterTest } = require('../matrix');
const { record, until } = require('../sync');
const { PostgresServer } = require('./server');

const describePostgres = JSON.parse(process.env.TEST_POSTGRES) ? describe : describe.skip;

const describePoolers = process.env.TEST_POOLERS ? describe : describe.skip;

const BLOG = `
  CREATE TABLE users (id int PRIMARY KEY, name text UNIQUE, token uuid UNIQUE);
  CREATE TABLE posts (id int PRIMARY KEY, author int REFERENCES users ON DELETE CASCADE, title text);
  CREATE TABLE comments (id int PRIMARY KEY, post int REFERENCES posts ON DELETE CASCADE, body text);
  INSERT INTO users VALUES (1, 'ann', 'aaaaaaaa-0000-0000-0000-00000000000a'), (2, 'bob', NULL);
  INSERT INTO posts VALUES (1, 1, 'one'), (2, 2, 'two');
  INSERT INTO comments VALUES (1, 1, 'first'), (2, 2, 'second');`;

/** One server for all the tests of a `describe`. */
function usePostgres(settings) {
  const server = new PostgresServer();
  beforeAll(() => server.start(settings));
  afterAll(() => server.stop());
  return server;
}

function poolFor(url, options, driver = pg) {
  const pool = new driver.Pool({ connectionString: url, ...options }).on('error', () => {});
  afterTest(() => pool.end());
  return pool;
}

/** A connection for this test alone. */
async function connectTo(url, options) {
  const client = new pg.Client({ connectionString: url, ...options }).on('error', () => {});
  await client.connect();
  afterTest(() => client.end());
  return client;
}

/** A new database with the blog's tables, and with `more`. */
async function newBlog(server, more = '') {
  const database = await server.createDatabase();
  await database.psql(BLOG + more);
  return database;
}

/** Resolves with a page once it is a hit. */
const untilHit = (get) => until(() => get().then((page) => page.outcome === 'hit' && page), 20_000);

/** Resolves once a page shows a text. */
const untilShown = (get, text) =>
  until(async () => JSON.stringify((await get()).body).includes(text), 10_000);

/** Makes a database with `schema`, and a site on it. */
async function newSite(server, { schema = BLOG, ...options } = {}) {
  const database = await server.createDatabase();
  await database.psql(schema);
  return siteOn(database, options);
}

/**
 * `page(render)` adds a page and returns a function that requests it. `render` is a function of
 * `(req, res)`, or the arguments for `pool.query`. What it gives is sent as JSON.
 */
async function siteOn(database, settings = {}) {
  const {
    ignore,
    pool: poolOptions,
    upstream = [],
    install = true,
    driver = pg,
    ...options
  } = settings;
  const db = postgres(driver, { connection: database.url, ignore });
  const store = options.store ?? memoryStore();
  const cache = closedAfterTest(createCache({ ttl: '1y', sources: [db], ...options, store }));
  const [errors, misses, stores] = ['error', 'miss', 'store'].map((name) => record(cache, name));
  if (install) await db.install();
  else await until(() => db.version);
  const pool = poolFor(database.url, poolOptions, driver);
  const app = express().set('env', 'test');
  app.use(...upstream, cache.express());
  const client = await serve(app);
  let pages = 0;

  function page(...given) {
    const path = `/${++pages}`;
    const [render] = typeof given[0] === 'function' ? given : [() => rowsOf(pool, ...given)];
    app.get(path, async (req, res) => res.json(await render(req, res)));
    return async function get(query = '') {
      // A busy machine can hold a poll up for so long that nothing is served.
      await until(() => db.version);
      const [count, missed] = [stores.length, misses.length];
      const res = await client.raw(path + query);
      if (outcome(res) === 'stored')
        await until(() => stores.length > count || misses[missed]?.reason);
      return { outcome: outcome(res), body: res.status === 200 ? JSON.parse(res.text) : res.text };
    };
  }

  /** The tags from PostgreSQL, without the one that all such pages have, or why there are none. */
  async function tagsOf(...given) {
    const { outcome, body } = await page(...given)();
    if (outcome === 'untracked-sql') return misses.at(-1).explanation;
    if (outcome !== 'stored') throw new Error(`${outcome}: ${body}`);
    const tags = stores.at(-1).tags.filter((tag) => tag.startsWith('pg:'));
    return tags.map((tag) => tag.replace(/^pg:(public\.)?/, '')).sort();
  }

  return { app, cache, client, database, db, errors, misses, page, pool, store, stores, tagsOf };
}

async function rowsOf(client, ...query) {
  return (await client.query(...query)).rows;
}

/** A new copy of the package, as after a hot reload. */
function reloadPackage() {
  let copy;
  jest.isolateModules(() => (copy = { ...require('tagstamp'), ...require('tagstamp/postgres') }));
  return copy;
}

module.exports = {
  BLOG,
  connectTo,
  describePoolers,
  describePostgres,
  newBlog,
  newSite,
  poolFor,
  reloadPackage,
  rowsOf,
  siteOn,
  untilHit,
  untilShown,
  usePostgres,
};
