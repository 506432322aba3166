// No migration or write fails or waits long because of the source.
const {
  connectTo,
  describePostgres,
  newBlog,
  rowsOf,
  siteOn,
  untilHit,
  untilShown,
  usePostgres,
} = require('../../../support/postgres/site');
const { until } = require('../../../support/sync');

const TITLE = 'SELECT title FROM posts WHERE id = 1';

const VIEWS = `CREATE VIEW titles AS SELECT title FROM posts; CREATE VIEW names AS SELECT name FROM users;
  CREATE VIEW signed AS SELECT title, name FROM posts JOIN users ON users.id = author;`;

const SLOW_FUNCTION = `CREATE FUNCTION slow(id int) RETURNS int IMMUTABLE LANGUAGE plpgsql
  AS 'BEGIN PERFORM pg_sleep(2.5); RETURN id; END';`;

describePostgres('PostgreSQL', () => {
  const server = usePostgres({ autovacuum_naptime: 1 });

  test.each([
    ['users', 'posts'],
    ['posts', 'users'],
  ])('a migration that locks %s and then %s under views is not aborted', async (first, second) => {
    const database = await newBlog(server, VIEWS);
    const { page, errors } = await siteOn(database);
    await database.psql(`ALTER TABLE comments ADD likes int;
      BEGIN; ALTER TABLE ${first} ADD a int; SELECT pg_sleep(2); ALTER TABLE ${second} ADD b int; COMMIT`);
    expect((await untilHit(page('TABLE signed'))).body).toHaveLength(2);
    expect(errors).toEqual([]);
  });

  test('while a table under a view is locked, the source has one connection, and other pages hit', async () => {
    const database = await newBlog(server, VIEWS);
    const { db, page } = await siteOn(database);
    const [holder, observer] = [await connectTo(database.url), await connectTo(database.url)];
    await holder.query('BEGIN; LOCK users');
    await database.psql('ALTER TABLE comments ADD likes int');
    await db.install();

    for (const sql of [TITLE, 'TABLE titles']) await untilHit(page(sql));
    const ours = `SELECT FROM pg_stat_activity WHERE application_name = 'tagstamp' AND datname = current_database()`;
    await until(async () => (await rowsOf(observer, ours)).length === 1, 5000);
    await holder.query('COMMIT');
    expect((await untilHit(page('TABLE names'))).body).toHaveLength(2);
  });

  test('a poll that cannot have its lock gives up on the server, and keeps its connection', async () => {
    const database = await newBlog(server);
    const { errors, page } = await siteOn(database);
    const [holder, observer] = [await connectTo(database.url), await connectTo(database.url)];
    const ours = `SELECT min(pid), count(*) FROM pg_stat_activity
      WHERE application_name = 'tagstamp' AND datname = current_database()`;
    await until(async () => (await rowsOf(observer, ours))[0].count === '1');
    const before = await rowsOf(observer, ours);
    await holder.query('BEGIN; LOCK tagstamp.outbox');
    await until(() => errors.length > 0);
    expect(errors[0].message).toMatch(/lock timeout.*holds a lock/);
    expect(await rowsOf(observer, ours)).toEqual(before);
    await holder.query('COMMIT');
    await untilHit(page(TITLE));
  });

  describe('beside install, a migration of a table that needs triggers is not aborted', () => {
    /** Runs `then` once the installer waits for the lock that `first` has taken. */
    async function expectBoth(first, then) {
      const database = await newBlog(server, SLOW_FUNCTION);
      const { db, tagsOf } = await siteOn(database);
      await database.psql('CREATE TABLE fresh AS SELECT 1 AS id');
      const [migration, observer] = [await connectTo(database.url), await connectTo(database.url)];
      const locks = "SELECT FROM pg_locks WHERE relation = 'fresh'::regclass";
      const begun = migration.query(first);
      await until(async () => (await rowsOf(observer, locks)).length > 0);
      const installing = db.install();
      await until(async () => (await rowsOf(observer, `${locks} AND NOT granted`)).length > 0);
      await Promise.all([begun, migration.query(then), installing]);
      expect(await tagsOf('TABLE fresh')).toEqual(['fresh']);
    }

    test.each([
      [
        'writes and then alters',
        'BEGIN; UPDATE fresh SET id = 2',
        'ALTER TABLE fresh ADD n int; COMMIT',
      ],
      [
        'installs too',
        'BEGIN; ALTER TABLE fresh ADD n int',
        "SELECT pg_sleep(1.5); SELECT pg_advisory_xact_lock(hashtext('tagstamp'), hashtext('install')); COMMIT",
      ],
      ['builds an index concurrently', 'CREATE INDEX CONCURRENTLY ON fresh (slow(id))', 'SELECT'],
    ])('one that %s', (_what, first, then) => expectBoth(first, then));
  });

  test('install gets a table from autovacuum, and lets writers pass meanwhile', async () => {
    const database = await newBlog(
      server,
      `CREATE TABLE big (id int, filler text) WITH (autovacuum_vacuum_cost_delay = 100,
        autovacuum_vacuum_cost_limit = 1, autovacuum_vacuum_threshold = 0);
      INSERT INTO big SELECT n, repeat('x', 500) FROM generate_series(1, 20000) n; DELETE FROM big WHERE id % 2 = 0;`,
    );
    const writer = await connectTo(database.url);
    const vacuums =
      "SELECT FROM pg_locks WHERE relation = 'big'::regclass AND mode = 'ShareUpdateExclusiveLock'";
    await until(async () => (await rowsOf(writer, vacuums)).length > 0);

    const installing = siteOn(database);
    await until(
      async () => (await rowsOf(writer, `${vacuums} AND NOT granted`)).length > 0,
      10_000,
    );
    // The write would be refused if it had to queue behind the installer.
    await writer.query(
      'BEGIN; LOCK big IN ROW EXCLUSIVE MODE NOWAIT; INSERT INTO big VALUES (0); COMMIT',
    );
    expect(await (await installing).tagsOf('SELECT count(big) FROM big')).toEqual(['big']);
  });

  test('after a restart, a batch that stays open does not keep pages from being cached', async () => {
    const database = await newBlog(server);
    await (await siteOn(database)).cache.close();
    await server.shutDown().then(() => server.revive());
    const batch = await connectTo(database.url);
    await batch.query(`BEGIN; DO $$ BEGIN FOR i IN 3..15000 LOOP INSERT INTO users VALUES (i); END LOOP; END $$;
      UPDATE posts SET title = 'new'`);

    const get = (await siteOn(database, { install: false })).page(TITLE);
    expect((await untilHit(get)).body).toEqual([{ title: 'one' }]);
    await batch.query('COMMIT');
    await untilShown(get, 'new');
  });

  test('a transaction of many statements leaves few rows in the outbox, and is seen whole', async () => {
    const database = await newBlog(server);
    const { page, pool } = await siteOn(database);
    const [last, title] = [page('SELECT name FROM users WHERE id = 30000'), page(TITLE)];
    for (const get of [last, title]) await untilHit(get);
    await pool.query(`DO $$ BEGIN FOR i IN 3..30000 LOOP INSERT INTO users VALUES (i, i); END LOOP;
      BEGIN UPDATE posts SET title = 'undone'; RAISE 'Undo.'; EXCEPTION WHEN OTHERS THEN NULL; END;
      UPDATE posts SET title = 'new' WHERE id = 1; END $$`);
    expect([(await last()).body, (await title()).body]).toEqual([
      [{ name: '30000' }],
      [{ title: 'new' }],
    ]);
    expect((await rowsOf(pool, 'SELECT FROM tagstamp.outbox')).length).toBeLessThan(25_000);

    // The connection's next transaction is recorded by row again.
    await untilHit(title);
    await pool.query("UPDATE posts SET title = 'other' WHERE id = 2");
    expect((await title()).outcome).toBe('hit');
  });

  test('with a huge outbox and no cache, no write runs into its timeout, and each prunes a little', async () => {
    const database = await newBlog(server);
    await (await siteOn(database)).cache.close();
    const fill = (count) =>
      `INSERT INTO tagstamp.outbox (id, label) SELECT gen_random_uuid(), 'public.users' FROM generate_series(1, ${count});`;
    // The first rows are now before the mark, and the others are enough to make a writer prune.
    await database.psql(
      `${fill(600_000)} UPDATE tagstamp.state SET mark = pg_current_snapshot(); ${fill(60_000)}`,
    );
    // A slow prune stands for a slow disk.
    await database.psql(`CREATE FUNCTION slowly() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN PERFORM pg_sleep(5); RETURN NULL; END';
      CREATE TRIGGER slowly BEFORE DELETE ON tagstamp.outbox EXECUTE FUNCTION slowly()`);
    const writes = "UPDATE posts SET title = 'new' WHERE id = 1;".repeat(8000);
    await database.psql(`SET statement_timeout = '1s'; ${writes}`);

    await database.psql(`DROP TRIGGER slowly ON tagstamp.outbox; ${writes}${writes}`);
    const left = Number((await database.psql('SELECT count(*) FROM tagstamp.outbox')).stdout);
    expect([left > 400_000, left < 684_000]).toEqual([true, true]);
  }, 120_000);
});
