// An Express site on a database of its own, in which no tag is written by hand.
const pg = require('pg');
const { postgres } = require('tagstamp/postgres');
const { afterTest } = require('../jest/cleanup');
const { siteWith, untilHit, untilShown } = require('../source-site');
const { until } = require('../sync');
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

/** Makes a database with `schema`, and a site on it. */
async function newSite(server, { schema = BLOG, ...options } = {}) {
  const database = await server.createDatabase();
  await database.psql(schema);
  return siteOn(database, options);
}

/** As `siteWith` gives it. In place of a function, `page` and `tagsOf` also take the arguments for `pool.query`. */
async function siteOn(database, settings = {}) {
  const { ignore, pool: poolOptions, install = true, driver = pg, ...options } = settings;
  const db = postgres(driver, { connection: database.url, ignore });
  const site = await siteWith(db, /^pg:(public\.)?/, options);
  if (install) await db.install();
  else await until(() => db.version);
  const pool = poolFor(database.url, poolOptions, driver);
  const renderOf = (given) =>
    typeof given[0] === 'function' ? given[0] : () => rowsOf(pool, ...given);
  return {
    ...site,
    database,
    pool,
    page: (...given) => site.page(renderOf(given)),
    tagsOf: (...given) => site.tagsOf(renderOf(given)),
  };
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
