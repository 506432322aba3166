// A read belongs to the rendering that made it, and counts only if it has seen the latest commits.
const { once } = require('node:events');
const pg = require('pg');
const copy = require('pg-copy-streams');
const Cursor = require('pg-cursor');
const { createCache } = require('tagstamp');
const { postgres } = require('tagstamp/postgres');
const { requireChanged } = require('../../support/changed-package');
const { serveScript } = require('../../support/fleet');
const { outcome, outcomes, serve } = require('../../support/http');
const { afterTest } = require('../../support/jest/cleanup');
const { closedAfterTest, onEachStore } = require('../../support/matrix');
const { PostgresServer } = require('../../support/postgres/server');
const {
  BLOG,
  connectTo,
  describePostgres,
  newSite,
  poolFor,
  rowsOf,
  siteOn,
  usePostgres,
} = require('../../support/postgres/site');
const { signal, times, until } = require('../../support/sync');

const POST = 'SELECT title FROM posts WHERE id = $1';
const USER = 'SELECT name FROM users WHERE id = $1';
const FIRST = ['posts:*', 'posts:id=1'];

/** Each reads a post and then a user, in one of the driver's styles. */
const STYLES = {
  promises: async (pool, id) => [await pool.query(POST, [id]), await pool.query(USER, [id])],
  callbacks: (pool, id) =>
    new Promise((done) => pool.query(POST, [id], () => pool.query(USER, [id], done))),
  'a callback in the configuration': (pool, id) =>
    withClient(pool, (client, done) =>
      client.query({ text: POST, values: [id], callback: () => client.query(USER, [id], done) }),
    ),
  events: (pool, id) =>
    withClient(pool, (client, done) =>
      client.query(new pg.Query(POST, [id])).on('end', () => client.query(USER, [id], done)),
    ),
  'a cursor': (pool, id) =>
    withClient(pool, (client, done) =>
      client.query(new Cursor(POST, [id])).read(10, () => client.query(USER, [id], done)),
    ),
  'named statements': async (pool, id) => {
    const client = await pool.connect();
    await client.query({ name: 'post', text: client.isPrepared ? undefined : POST, values: [id] });
    client.isPrepared = true;
    await client.query({ name: 'user', text: USER }, [id]).finally(() => client.release());
  },
};

function withClient(pool, work) {
  return new Promise((resolve) =>
    pool.connect((_error, client, release) => work(client, () => resolve(release()))),
  );
}

describePostgres('PostgreSQL', () => {
  const server = usePostgres();

  onEachStore(({ makeStore }) => {
    test.each(Object.keys(STYLES))(
      'with %s, 20 requests on a pool of 2 each get their own tags',
      async (style) => {
        const { page, pool, stores } = await newSite(server, {
          store: makeStore(),
          pool: { max: 2 },
        });
        const get = page((req) => STYLES[style](pool, req.query.id).then(() => 'done'));
        await Promise.all(times(20, (id) => get(`?id=${id}`)));
        await until(() => stores.length === 20, 5000);
        const found = stores.map(({ url, tags }) => [
          url,
          tags.filter((tag) => tag.includes(':id=')),
        ]);
        const wanted = times(20, (id) => [
          `/1?id=${id}`,
          [`pg:public.posts:id=${id}`, `pg:public.users:id=${id}`],
        ]);
        expect(Object.fromEntries(found)).toEqual(Object.fromEntries(wanted));
      },
    );
  });

  test('COPY TO is a read', async () => {
    const { tagsOf, database } = await newSite(server);
    const connection = await connectTo(database.url);
    const text = () => connection.query(copy.to('COPY users TO STDOUT')).toArray().then(String);
    expect(await tagsOf(text)).toEqual(['users']);
  });

  test('a query after the response has ended changes nothing', async () => {
    const { app, client, errors, pool } = await newSite(server);
    const done = signal();
    app.get(
      '/',
      (_req, res) => void [res.send('page'), pool.query('DELETE FROM comments').then(done.fire)],
    );
    await client.raw('/');
    await done;
    expect([outcome(await client.raw('/')), errors]).toEqual(['hit', []]);
  });

  test('a write during the rendering keeps its page from being served', async () => {
    const { page, pool } = await newSite(server);
    const [read, written] = [signal(), signal()];
    const get = page(() => rowsOf(pool, POST, [1]).finally(() => (read.fire(), written)));
    const first = get();
    await read;
    await pool.query("UPDATE posts SET title = 'new'").then(written.fire);
    expect([(await first).body, (await get()).body]).toEqual([
      [{ title: 'one' }],
      [{ title: 'new' }],
    ]);
  });

  describe('in a transaction', () => {
    test.each([
      ['REPEATABLE READ', expect.stringContaining('older than the request')],
      ['SERIALIZABLE', expect.stringContaining('older than the request')],
      ['READ COMMITTED', FIRST],
    ])('that is older than the rendering, under %s', async (level, tags) => {
      const { tagsOf, database } = await newSite(server);
      const connection = await connectTo(database.url);
      await connection.query(`BEGIN ISOLATION LEVEL ${level}; SELECT 1`);
      expect(await tagsOf(() => rowsOf(connection, POST, [1]))).toEqual(tags);
    });

    test('of its own, a read is stored at any level, which can be set after BEGIN', async () => {
      const { tagsOf, database } = await newSite(server);
      const connection = await connectTo(database.url);
      async function render() {
        await connection.query('BEGIN');
        await connection.query('SET TRANSACTION ISOLATION LEVEL SERIALIZABLE');
        return rowsOf(connection, POST, [1]).finally(() => connection.query('COMMIT'));
      }
      expect([await tagsOf(render), await tagsOf(render)]).toEqual([FIRST, FIRST]);
    });

    test('with an imported snapshot, or with changes that are not committed, it is not', async () => {
      const { tagsOf, database } = await newSite(server);
      const [old, other] = [await connectTo(database.url), await connectTo(database.url)];
      await old.query("BEGIN; UPDATE posts SET title = 'draft'");
      expect(await tagsOf(() => rowsOf(old, POST, [1]))).toContain('not committed');
      expect(await tagsOf(() => rowsOf(old, USER, [1]))).toEqual(['users:*', 'users:id=1']);

      const [{ id }] = await rowsOf(old, 'SELECT pg_export_snapshot() AS id');
      const imported = `BEGIN ISOLATION LEVEL REPEATABLE READ; SET TRANSACTION SNAPSHOT '${id}'`;
      const render = () => other.query(imported).then(() => rowsOf(other, POST, [1]));
      expect(await tagsOf(render)).toContain('not tracked');
    });
  });

  test('a temporary table that hides another is not taken for it', async () => {
    const { tagsOf, pool } = await newSite(server, { pool: { max: 1 } });
    await pool.query('CREATE TEMP TABLE posts AS TABLE posts');
    expect(await tagsOf(POST, [1])).toContain('read the temporary table posts');
    expect(await tagsOf('TABLE public.posts')).toEqual(['posts']);
  });

  test('a page that makes do without a failed query or connection is not stored', async () => {
    const { tagsOf, pool } = await newSite(server);
    const nowhere = poolFor(server.urlOf('nowhere'));
    for (const each of [pool, nowhere]) {
      const render = () => rowsOf(each, 'SELECT 1 / (id - 1) FROM posts').catch(() => 'no posts');
      expect(await tagsOf(render)).toBe('A query of the handler failed.');
    }
  });

  test('another database is not taken for this one, and can be a second source', async () => {
    const [{ tagsOf, database }, other] = [await newSite(server), await server.createDatabase()];
    await other.psql(BLOG);
    const pool = poolFor(other.url);
    expect(await tagsOf(() => rowsOf(pool, POST, [1]))).toContain(
      'used posts in a database that no source follows',
    );

    const sources = [database, other].map(({ url }) => postgres(pg, { connection: url }));
    const cache = closedAfterTest(createCache({ ttl: '1y', sources }));
    for (const source of sources) await source.install();
    const client = await serve(
      cache.wrap(async (_req, res) => res.end((await rowsOf(pool, POST, [1]))[0].title)),
    );
    expect(await outcomes(client, '/')).toEqual(['stored', 'hit']);
    await other.psql("UPDATE posts SET title = 'new'");
    await until(async () => (await client.raw('/')).text === 'new', 5000);
  });

  test('a read from a replica is stored only with the option lag', async () => {
    const { tagsOf, database } = await newSite(server);
    const replica = await new PostgresServer().start({ primary: server });
    afterTest(() => replica.stop());
    const pool = poolFor(replica.urlOf(database.name));
    const render = () => rowsOf(pool, POST, [1]);
    expect(await tagsOf(render)).toContain('Set the option lag');

    const get = (await siteOn(database, { lag: '50ms' })).page(render);
    await until(async () => (await get()).outcome === 'hit', 10_000);
  });

  test('the oldest pg works, and so does another copy that is loaded later', async () => {
    const database = await server.createDatabase();
    await database.psql(BLOG);
    const client = await serveScript('programs/two-drivers', { DATABASE_URL: database.url });
    const hitOf = (path) =>
      until(() => client.raw(path).then((res) => outcome(res) === 'hit' && res.text));
    const paths = ['/pg8.11', '/pg'];
    for (const title of ['new', 'newer']) {
      for (const path of paths) await hitOf(path);
      await database.psql(`UPDATE posts SET title = '${title}'`);
      for (const path of paths)
        expect(await until(async () => (await hitOf(path)) === title, 10_000)).toBe(true);
    }
  });

  test('a connection from before the source was made is covered', async () => {
    const driver = requireChanged('pg', ['lib/index.js'], "'use strict'", "'use strict';");
    const database = await server.createDatabase();
    await database.psql(BLOG);
    const pool = poolFor(database.url, { max: 1 }, driver);
    await Promise.all([once(pool, 'release'), pool.query('SELECT 1')]);
    const get = (await siteOn(database, { driver })).page(() => rowsOf(pool, POST, [1]));
    expect([await get(), await get()].at(-1).outcome).toBe('hit');
    await pool.query("UPDATE posts SET title = 'new'");
    expect((await get()).body).toEqual([{ title: 'new' }]);
  });
});
