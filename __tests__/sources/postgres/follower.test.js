// Writes that no hook sees: those of other programs, and those of a process that has died.
const pg = require('pg');
const { createCache, memoryStore } = require('tagstamp');
const { postgres } = require('tagstamp/postgres');
const { redisStore } = require('tagstamp/redis');
const { outcome, outcomes, serve } = require('../../support/http');
const { closedAfterTest } = require('../../support/matrix');
const {
  BLOG,
  connectTo,
  describePostgres,
  newSite,
  rowsOf,
  siteOn,
  usePostgres,
} = require('../../support/postgres/site');
const { describeRedis, ownOptions, startRedis } = require('../../support/redis/hooks');
const { record, until } = require('../../support/sync');

const titleOf = (id) => `SELECT title FROM posts WHERE id = ${id}`;
const retitle = (id) => `UPDATE posts SET title = 'new' WHERE id = ${id};`;
const repeated = (count, sql) => `DO $$ BEGIN FOR i IN 1..${count} LOOP ${sql} END LOOP; END $$;`;
const becomesFresh = (get) => until(async () => (await get()).body[0].title === 'new', 10_000);

/** The triggers send no notice to a connection of this name. */
const asOtherWriter = ({ url }) => connectTo(url, { application_name: 'psql' });

describePostgres('PostgreSQL', () => {
  const server = usePostgres();

  test('each of two caches sees a write of psql, which prints nothing of ours', async () => {
    const first = await newSite(server);
    const sites = [first, await siteOn(first.database)];
    const [changed, kept] = [1, 2].map((id) => sites.map(({ page }) => page(titleOf(id))));
    for (const get of [...changed, ...kept]) await get();
    expect((await first.database.psql(retitle(1))).stderr).toBe('');
    for (const get of changed) await becomesFresh(get);
    for (const get of kept) expect((await get()).outcome).toBe('hit');
  });

  test('a transaction that commits after a later one is not missed', async () => {
    const { page, database } = await newSite(server);
    const [slow, [first, second]] = [
      await asOtherWriter(database),
      [1, 2].map((id) => page(titleOf(id))),
    ];
    await slow.query(`BEGIN; ${retitle(1)}`);
    await second();
    await database.psql(retitle(2));
    await becomesFresh(second);
    expect([await first(), await first()].at(-1)).toEqual({
      outcome: 'hit',
      body: [{ title: 'one' }],
    });
    await slow.query('COMMIT');
    await becomesFresh(first);
  });

  test('while a poll hangs, only pages that have read no table are served', async () => {
    const { app, client, db, page, database } = await newSite(server);
    const get = page(titleOf(1));
    app.get('/about', (_req, res) => res.send('about'));
    await Promise.all([get(), client.raw('/about')]);
    const blocker = await asOtherWriter(database);
    await blocker.query('BEGIN; LOCK tagstamp.state');
    await database.psql(retitle(1));
    await until(() => !db.version);
    expect((await client.raw('/1')).text).toContain('new');
    expect(await outcomes(client, '/1')).toEqual(['stored', 'stored']);
    expect(outcome(await client.raw('/about'))).toBe('hit');

    await blocker.query('COMMIT');
    await until(async () => (await get()).outcome === 'hit');
  });

  test.each(['kill', 'shutDown'])(
    'after %s, the outage is reported once and nothing old is served',
    async (stop) => {
      const schema = `${BLOG} CREATE UNLOGGED TABLE scores AS SELECT 1 AS n;`;
      const { client, db, errors, page, pool } = await newSite(server, {
        schema,
        staleIfError: '1h',
      });
      const get = page('TABLE scores');
      await get();
      await page('SELECT 1')();
      await server[stop]();
      await until(() => errors.length > 0);
      for (const path of ['/1', '/2']) expect((await client.raw(path)).status).toBe(500);
      await server.revive();
      await until(() => db.version);
      expect(await get()).toEqual({ outcome: 'stored', body: await rowsOf(pool, 'TABLE scores') });
      expect((await get()).outcome).toBe('hit');
      expect(errors).toMatchObject([{ code: 'TAGSTAMP_SOURCE_FAILED' }]);
    },
  );

  test('a table or a column that a migration adds is noticed', async () => {
    const { db, page, tagsOf, database } = await newSite(server);
    const get = page('SELECT * FROM posts WHERE id = 1');
    await get();
    await database.psql(
      'ALTER TABLE posts ADD likes int DEFAULT 7; CREATE TABLE tags (id int PRIMARY KEY)',
    );
    await until(async () => (await get()).body[0].likes === 7, 10_000);
    expect(await tagsOf('TABLE tags')).toContain('read tags, which has no triggers');
    await db.install();
    expect(await tagsOf('TABLE tags')).toEqual(['tags']);
  });

  test.each([
    ['a view is replaced', "CREATE OR REPLACE VIEW shown AS SELECT 'new'::text AS title"],
    [
      'a function is replaced',
      "CREATE OR REPLACE FUNCTION f(text) RETURNS text IMMUTABLE LANGUAGE sql AS $$ SELECT 'new' $$",
    ],
    [
      'a trigger is off for a moment',
      `BEGIN; ALTER TABLE posts DISABLE TRIGGER tagstamp_update; ${retitle(1)}
      ALTER TABLE posts ENABLE ALWAYS TRIGGER tagstamp_update; COMMIT`,
    ],
    [
      'a table of that name hides it',
      "CREATE SCHEMA app; CREATE TABLE app.shown AS SELECT 'new' AS title",
    ],
  ])('a page is fresh after %s', async (_change, sql) => {
    const schema = `${BLOG} CREATE FUNCTION f(text) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT $1';
      CREATE VIEW shown AS SELECT f(title) AS title FROM posts WHERE id = 1;`;
    const { page, database } = await newSite(server, { schema });
    const get = page('TABLE shown');
    expect([await get(), await get()].at(-1).outcome).toBe('hit');
    await database.psql(sql);
    await becomesFresh(get);
  });

  test.each([
    ['SELECT enum_range(NULL::mood)::text', "ALTER TYPE mood ADD VALUE 'new'"],
    ['TABLE prices', "CREATE OR REPLACE VIEW prices AS VALUES ('new')"],
    ['SELECT nspname FROM pg_namespace', 'CREATE SCHEMA "new"'],
  ])('%s reads no table, and is still fresh after %s', async (read, sql) => {
    const schema = "CREATE TYPE mood AS ENUM ('old'); CREATE VIEW prices AS VALUES ('old')";
    const { page, database } = await newSite(server, { schema });
    const get = page(read);
    expect([await get(), await get()].at(-1).outcome).toBe('hit');
    await database.psql(sql);
    await until(async () => JSON.stringify(await get()).includes('new'), 10_000);
  });

  test('housekeeping and unrelated tables leave the entries alone', async () => {
    const { page, pool } = await newSite(server);
    const get = page(titleOf(1));
    await get();
    for (const sql of [
      'VACUUM FULL ANALYZE posts',
      'TRUNCATE comments',
      'CREATE TABLE a ()',
      'CREATE TEMP TABLE b ()',
    ]) {
      await pool.query(sql);
    }
    expect((await get()).outcome).toBe('hit');
  });

  test.each([
    [
      'one statement of many rows',
      "INSERT INTO posts SELECT generate_series(3, 20000), NULL, 'new'",
    ],
    ['many statements', repeated(3000, "INSERT INTO posts VALUES (i + 2, NULL, 'new');")],
  ])('%s give two tags', async (_kind, sql) => {
    const { cache, database } = await newSite(server);
    const events = record(cache, 'invalidate');
    await database.psql(sql);
    await until(() => events.length > 0);
    expect(events).toMatchObject([{ tags: ['pg:public.posts', 'pg:public.posts:*'] }]);
  });

  describeRedis('on Redis', () => {
    /** `start()` stands for a new process, with a page for each of two posts. */
    async function deployment(options) {
      const [redis, settings] = [await startRedis(), { ...ownOptions(), ...options }];
      const database = await server.createDatabase();
      await database.psql(BLOG);
      const newStore = () => redisStore(redis.url, settings);
      // The key has the host, and so the port.
      const upstream = [
        (req, _res, next) =>
          void [req.rawHeaders.fill('Host'), (req.headers.host = 'blog'), next()],
      ];
      async function start() {
        const site = await siteOn(database, { store: newStore(), upstream });
        const [first, second] = [1, 2].map((id) => site.page(titleOf(id)));
        return { ...site, first, second };
      }
      return { database, redis, start };
    }

    test('a process that starts finds the writes that it has missed, and keeps the other entries', async () => {
      const { database, start } = await deployment();
      const old = await start();
      await Promise.all([old.first(), old.second()]);
      await old.cache.close();
      await database.psql(retitle(1));
      const { first, second } = await start();
      expect(await first()).toEqual({ outcome: 'stored', body: [{ title: 'new' }] });
      expect((await second()).outcome).toBe('hit');
    });

    test('with nobody following, the outbox stays bounded, and what it has lost is not served', async () => {
      const { database, start } = await deployment();
      const old = await start();
      await old.first();
      await old.cache.close();
      await database.psql(
        retitle(1) + repeated(120_000, 'INSERT INTO users VALUES (i + 2); COMMIT;'),
      );
      const { stdout } = await database.psql('SELECT count(*) FROM tagstamp.outbox');
      expect(Number(stdout)).toBeLessThanOrEqual(100_000);
      expect(await (await start()).first()).toEqual({
        outcome: 'stored',
        body: [{ title: 'new' }],
      });
    });

    test('while Redis is down a write still resolves, and its invalidation arrives later', async () => {
      const { redis, start } = await deployment({ timeout: '500ms' });
      const { errors, first, pool } = await start();
      await until(async () => (await first()).outcome === 'hit');
      redis.freeze();
      expect((await pool.query(retitle(1))).rowCount).toBe(1);
      redis.thaw();
      expect(errors[0].code).toMatch(/^TAGSTAMP_STORE/);
      const hit = await until(() => first().then((page) => page.outcome === 'hit' && page));
      expect(hit.body).toEqual([{ title: 'new' }]);
    });
  });

  test('an entry that was stored without the source is not served with it', async () => {
    const store = memoryStore();
    const db = postgres(pg, { connection: (await server.createDatabase()).url });
    const [without, withSource] = [[], [db]].map((sources) =>
      closedAfterTest(createCache({ ttl: '1y', store, sources })),
    );
    await db.install();
    const clients = await Promise.all(
      [without, withSource].map((each) => serve(each.wrap((_req, res) => res.end()))),
    );
    const get = async (client) => outcome(await client.raw('/', { Host: 'blog' }));
    expect([await get(clients[0]), await get(clients[0]), await get(clients[1])]).toEqual([
      'stored',
      'hit',
      'stored',
    ]);
  });
});
