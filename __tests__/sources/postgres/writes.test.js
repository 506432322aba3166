// The application's own writes are invalidated before their query resolves.
const assert = require('node:assert');
const { pipeline } = require('node:stream/promises');
const copy = require('pg-copy-streams');
const { onEachStore } = require('../../support/matrix');
const {
  BLOG,
  connectTo,
  describePostgres,
  newSite,
  siteOn,
  usePostgres,
} = require('../../support/postgres/site');
const { record, until } = require('../../support/sync');

const TITLE = 'SELECT title FROM posts WHERE id = 1';
const RETITLE = "UPDATE posts SET title = 'new' WHERE id = 1";
const NEW = { outcome: 'stored', body: [{ title: 'new' }] };

describePostgres('PostgreSQL', () => {
  const server = usePostgres({ max_prepared_transactions: 2 });

  onEachStore(({ makeStore }) => {
    /** A site whose page of the first title is stored. Its invalidations take a while, as on a network. */
    async function titleSite() {
      const store = makeStore();
      const invalidate = store.invalidate.bind(store);
      store.invalidate = (...args) =>
        new Promise((done) => setTimeout(done, 20)).then(() => invalidate(...args));
      const site = await newSite(server, { store });
      const get = site.page(TITLE);
      await get();
      return { ...site, get, connection: await connectTo(site.database.url) };
    }

    test.each([
      ['one statement', [RETITLE]],
      ['a transaction', ['BEGIN', RETITLE, 'COMMIT']],
      ['a savepoint that is kept', ['BEGIN', 'SAVEPOINT a', RETITLE, 'RELEASE a', 'COMMIT']],
      [
        'an error and a savepoint',
        ['BEGIN', RETITLE, 'SAVEPOINT a', 'SELECT 1/0', 'ROLLBACK TO a', 'COMMIT'],
      ],
      ['a commit and then an error', ['BEGIN', RETITLE, 'COMMIT; SELECT 1/0']],
      ['a chained commit', ['BEGIN', RETITLE, 'COMMIT AND CHAIN']],
      [
        'a prepared transaction',
        ['BEGIN', RETITLE, "PREPARE TRANSACTION 'a'", "COMMIT PREPARED 'a'"],
      ],
      ['a quiet client', ['SET client_min_messages = error', RETITLE]],
      ['a change of type', ["ALTER TABLE posts ALTER title TYPE text USING 'new'"]],
    ])(
      '%s: the page is fresh after the commit, though stored just before it',
      async (_kind, steps) => {
        const { get, connection } = await titleSite();
        for (const step of steps) {
          expect((await get()).body).toEqual([{ title: 'one' }]);
          await connection
            .query(step)
            .catch(({ message }) => assert.equal(message, 'division by zero'));
        }
        expect(await get()).toEqual(NEW);
      },
    );

    test('a callback, and a stream that copies', async () => {
      const { get, page, connection } = await titleSite();
      await new Promise((resolve) => connection.query(RETITLE, resolve));
      expect(await get()).toEqual(NEW);

      const third = page('SELECT title FROM posts WHERE id = 3');
      expect((await third()).body).toEqual([]);
      await pipeline(['3\t1\tnew\n'], connection.query(copy.from('COPY posts FROM STDIN')));
      expect(await third()).toEqual(NEW);
    });

    test('a write that nobody awaits', async () => {
      const { get, pool } = await titleSite();
      void pool.query(RETITLE);
      expect(await until(async () => (await get()).body[0].title === 'new', 5000)).toBe(true);
    });

    test('pipelined queries get their own results, in order', async () => {
      const { get, database } = await titleSite();
      const connection = await connectTo(database.url, { pipeline: true });
      const results = await Promise.all(
        [RETITLE, 'SELECT 1 AS n', RETITLE].map((sql) => connection.query(sql)),
      );
      expect(results.map(({ command }) => command)).toEqual(['UPDATE', 'SELECT', 'UPDATE']);
      expect(await get()).toEqual(NEW);
    });
  });

  test('a rollback and a failed commit leave the page as it was', async () => {
    const schema = `${BLOG} CREATE TABLE late (n int UNIQUE DEFERRABLE INITIALLY DEFERRED);`;
    const { page, database } = await newSite(server, { schema });
    const [get, connection] = [page(TITLE), await connectTo(database.url)];
    await connection.query(`BEGIN; ${RETITLE}; ROLLBACK`);
    await connection.query(`BEGIN; ${RETITLE}; INSERT INTO late VALUES (1), (1)`);
    await expect(connection.query('COMMIT')).rejects.toMatchObject({ code: '23505' });
    // The error comes before the transaction's end, which invalidates too. A query waits for that.
    await connection.query('SELECT 1');
    expect([await get(), await get()].at(-1)).toEqual({ outcome: 'hit', body: [{ title: 'one' }] });
  });

  test('other rows keep their pages, and a write is invalidated only once', async () => {
    const { cache, page, pool, database } = await newSite(server);
    const [second, events] = [
      page('SELECT * FROM posts WHERE id = 2'),
      record(cache, 'invalidate'),
    ];
    await second();
    await pool.query(RETITLE);
    await pool.query("UPDATE posts SET title = 'none' WHERE false");
    expect((await second()).outcome).toBe('hit');

    await database.psql('DELETE FROM comments WHERE id = 1');
    await until(() => events.at(-1).tags.includes('pg:public.comments'));
    expect(events.at(0).tags).toEqual([
      'pg:public.posts',
      'pg:public.posts:id=1',
      'pg:public.posts:author=1',
      'pg:public.posts:~title',
      expect.stringMatching(/^pg:public.posts:\+title=\w{3}$/),
      'pg:public.posts:id=1~title',
      'pg:public.posts:author=1~title',
    ]);
    expect(events.at(-1).tags).not.toContain('pg:public.posts');
  });

  test("the application gets its own notices, and not the triggers'", async () => {
    const connection = await connectTo((await newSite(server)).database.url);
    const notices = record(connection, 'notice');
    await connection.query(`DO $$ BEGIN ${RETITLE}; RAISE INFO 'tagstamp changed nothing'; END $$`);
    expect(notices.map(({ message }) => message)).toEqual(['tagstamp changed nothing']);
  });

  describe('every way to change a row', () => {
    const SCHEMA = `${BLOG}
      CREATE FUNCTION retitle() RETURNS void LANGUAGE sql AS $$ ${RETITLE} $$;
      CREATE FUNCTION on_comment() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${RETITLE}; RETURN NULL; END $$;
      CREATE TRIGGER retitle AFTER INSERT ON comments FOR EACH ROW EXECUTE FUNCTION on_comment();
      CREATE VIEW titles AS SELECT id, title FROM posts;
      CREATE TABLE events (id int, year int) PARTITION BY LIST (year);
      CREATE TABLE events_1 PARTITION OF events FOR VALUES IN (1);
      CREATE TABLE events_2 PARTITION OF events FOR VALUES IN (2);
      CREATE INDEX ON events (id); INSERT INTO events VALUES (1, 1);
      CREATE TABLE parent (id int PRIMARY KEY); CREATE TABLE child () INHERITS (parent); INSERT INTO child VALUES (1);
      CREATE TABLE bare (n int);
      CREATE TABLE "Wé'ird "" %s $$\\" ("ké'y "" %I" text PRIMARY KEY, keys int UNIQUE, r int UNIQUE);`;
    const WEIRD = `"Wé'ird "" %s $$\\"`;
    const OF_POST = (post) => `SELECT id FROM comments WHERE post = ${post}`;

    test.each([
      ['a cascade', OF_POST(1), 'DELETE FROM users WHERE id = 1'],
      ['a trigger', TITLE, "INSERT INTO comments VALUES (3, 2, '')"],
      ['a function', TITLE, 'SELECT retitle()'],
      ['a view', TITLE, "UPDATE titles SET title = 'new'"],
      [
        'ON CONFLICT',
        TITLE,
        "INSERT INTO posts VALUES (1) ON CONFLICT (id) DO UPDATE SET title = 'new'",
      ],
      ['TRUNCATE', OF_POST(1), 'TRUNCATE users CASCADE'],
      ['the old parent', OF_POST(1), 'UPDATE comments SET post = 2'],
      ['the new parent', OF_POST(2), 'UPDATE comments SET post = 2'],
      [
        'many rows',
        'SELECT * FROM users WHERE id = 900',
        'INSERT INTO users SELECT generate_series(3, 1000)',
      ],
      [
        'a text key',
        "SELECT * FROM users WHERE name = 'Zoë '",
        "INSERT INTO users VALUES (3, 'Zoë ')",
      ],
      [
        'a UUID key',
        "SELECT * FROM users WHERE token = 'AAAAAAAA00000000000000000000000A'",
        'UPDATE users SET token = NULL',
      ],
      ['a partition', 'SELECT * FROM events WHERE id = 1', 'INSERT INTO events_2 VALUES (1, 2)'],
      ['its parent', 'SELECT * FROM events_2 WHERE id = 1', 'UPDATE events SET year = 2'],
      ['a child table', 'SELECT * FROM parent WHERE id = 1', 'DELETE FROM child'],
      ['a parent table', 'SELECT * FROM child WHERE id = 1', 'DELETE FROM parent'],
      ['a table without keys', 'SELECT * FROM bare', 'INSERT INTO bare VALUES (1)'],
      [
        'odd names',
        `SELECT * FROM ${WEIRD} WHERE "ké'y "" %I" = 'a'`,
        `INSERT INTO ${WEIRD} VALUES ('a')`,
      ],
    ])('%s', async (_way, read, write) => {
      const { page, pool } = await newSite(server, { schema: SCHEMA });
      const get = page(read);
      const [before, again] = [await get(), await get()];
      await pool.query(write);
      const after = await get();
      expect([again.outcome, after.outcome]).toEqual(['hit', 'stored']);
      expect(after.body).not.toEqual(before.body);
    });

    const MOVE =
      'MERGE INTO events USING (SELECT 1 AS n) s ON id = n WHEN MATCHED THEN UPDATE SET year = 2';
    test.each([
      [
        'a row',
        TITLE,
        "MERGE INTO posts USING (SELECT 1 AS n) s ON id = n WHEN MATCHED THEN UPDATE SET title = 'new'",
      ],
      ['a row into another partition', 'SELECT * FROM events WHERE id = 1', MOVE],
      ['the same within a function', 'SELECT * FROM events WHERE id = 1', 'SELECT move()'],
    ])('MERGE of %s', async (_what, read, write) => {
      const { page, pool } = await newSite(server, { schema: SCHEMA });
      const [{ server_version_num: version }] = (await pool.query('SHOW server_version_num')).rows;
      // It came with PostgreSQL 15.
      if (version < 150_000) return;
      await pool.query(`CREATE FUNCTION move() RETURNS void LANGUAGE sql AS '${MOVE}'`);
      const get = page(read);
      const before = await get();
      await pool.query(write);
      expect((await get()).body).not.toEqual(before.body);
    });

    test('an UPDATE of a partitioned table keeps the pages of other rows', async () => {
      const { page, pool } = await newSite(server, { schema: SCHEMA });
      const get = page('SELECT * FROM events WHERE id = 2');
      await get();
      await pool.query('UPDATE events SET year = 2');
      expect((await get()).outcome).toBe('hit');
    });

    test("the triggers leave a session's lastval() and random() alone", async () => {
      const { database } = await newSite(server, { schema: 'CREATE TABLE orders (id serial)' });
      const connection = await connectTo(database.url);
      const after = async (sql) =>
        (await connection.query(`SELECT setseed(0); ${sql}; SELECT lastval(), random()`))[2].rows;
      const alone = await after("SELECT setval('orders_id_seq', 41), nextval('orders_id_seq')");
      await connection.query("SELECT setval('orders_id_seq', 41)");
      expect(await after('INSERT INTO orders DEFAULT VALUES')).toEqual(alone);
    });

    test('a role without any right to the outbox, and a session that fires no ordinary trigger', async () => {
      const { page, database } = await newSite(server);
      const get = page(TITLE);
      const grant = 'CREATE ROLE editor LOGIN; GRANT SELECT, UPDATE ON posts TO editor';
      await server.asSuperuser(grant, database.name);
      for (const [role, sql, title] of [
        ['editor', 'SET search_path = nowhere', 'edited'],
        ['postgres', 'SET session_replication_role = replica', 'restored'],
      ]) {
        await get();
        const connection = await connectTo(server.urlOf(database.name, role));
        await connection.query(`${sql}; UPDATE public.posts SET title = '${title}' WHERE id = 1`);
        expect((await get()).body).toEqual([{ title }]);
      }
    });

    test.each([
      ['a key is renamed', 'ALTER TABLE posts RENAME author TO writer'],
      ['a key is dropped', 'ALTER TABLE posts DROP author'],
      [
        'a key has another type',
        'ALTER TABLE posts DROP CONSTRAINT posts_author_fkey, ALTER author TYPE text',
      ],
      [
        'the table is renamed and back',
        'ALTER TABLE posts RENAME TO p; ALTER TABLE p RENAME TO posts',
      ],
    ])('a write works and invalidates after %s', async (_change, sql) => {
      const { page, pool } = await newSite(server, { pool: { max: 1 } });
      const get = page(TITLE);
      await pool.query('UPDATE posts SET title = title');
      await pool.query(sql);
      expect([await get(), await get()].map(({ outcome }) => outcome)).toEqual(['stored', 'hit']);
      await pool.query(RETITLE);
      expect(await get()).toEqual(NEW);
    });

    test('a write works though the outbox has been dropped, and then nothing is served', async () => {
      const { db, pool } = await newSite(server);
      await pool.query('DROP TABLE tagstamp.outbox');
      expect((await pool.query(RETITLE)).rowCount).toBe(1);
      expect(db.version).toBeUndefined();
    });
  });

  test('each of two caches in one process hears of a write', async () => {
    const first = await newSite(server);
    const pages = [first, await siteOn(first.database)].map(({ page }) => page(TITLE));
    for (const get of pages) await get();
    await first.pool.query(RETITLE);
    for (const get of pages) expect(await get()).toEqual(NEW);
  });
});
