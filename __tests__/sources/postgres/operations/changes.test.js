// What changes a query's result without a write to its rows, or without a trigger's telling of it.
const pg = require('pg');
const {
  describePostgres,
  newBlog,
  reloadPackage,
  rowsOf,
  siteOn,
  untilHit,
  untilShown,
  usePostgres,
} = require('../../../support/postgres/site');
const { closedAfterTest } = require('../../../support/matrix');
const { outcome, serve } = require('../../../support/http');
const { until } = require('../../../support/sync');

const TITLE = 'SELECT title FROM posts WHERE id = 1';

describePostgres('PostgreSQL', () => {
  const server = usePostgres();

  test('a value that may mean the current time counts as now()', async () => {
    const { tagsOf } = await siteOn(
      await newBlog(
        server,
        `CREATE TABLE events (at timestamptz, name text);
      CREATE VIEW past AS SELECT * FROM events WHERE at < 'now'::text::timestamptz;`,
      ),
    );
    const before = (value) => ['SELECT * FROM events WHERE at <= $1', [value]];
    const clocks = [
      ...[
        "'now()'",
        "'today 00:00'",
        "' NOW '",
        "'08:00 am tomorrow'",
        "'yesterday EST'",
        "E'now'",
        '$$now$$',
      ].map((literal) => [`SELECT * FROM events WHERE at <= ${literal}`]),
      ...['now', 'today 10:00 Europe/Paris', 'today Japan', 'tomorrow allballs'].map(before),
      ['SELECT * FROM events WHERE at <= ANY ($1)', [['2020-01-01', 'now']]],
      ["SELECT * FROM events WHERE at <@ '[2020-01-01,now)'::tstzrange"],
      ['TABLE past'],
    ];
    for (const query of clocks)
      expect([query, await tagsOf(...query)]).toEqual([
        query,
        expect.stringContaining('the current time'),
      ]);

    for (const text of ['know', 'nowhere', 'buy now', 'deals of today, and more'])
      expect(await tagsOf('SELECT * FROM events WHERE name = $1', [text])).toContain('events:*');
    expect(await tagsOf('SELECT * FROM users WHERE name = $1', ['today'])).toContain('users:*');
  });

  describe('a role that loses its right gets the answer of the database', () => {
    let roles = 0;
    test.each([
      ['its membership', (reader, web) => `REVOKE ${reader} FROM ${web}`],
      ['its group', (reader) => `DROP OWNED BY ${reader}; DROP ROLE ${reader}`],
      ['the schema', (reader) => `REVOKE USAGE ON SCHEMA private FROM ${reader}`],
      ['a column', (reader) => `REVOKE SELECT (text) ON private.notes FROM ${reader}`],
    ])('%s', async (_what, revoke) => {
      const [reader, web] = ['reader', 'web'].map((name) => name + ++roles);
      const database = await newBlog(
        server,
        "CREATE SCHEMA private; CREATE TABLE private.notes AS SELECT 'secret' AS text;",
      );
      await server.asSuperuser(
        `CREATE ROLE ${reader}; CREATE ROLE ${web} LOGIN IN ROLE ${reader};
        GRANT USAGE ON SCHEMA private TO ${reader}; GRANT SELECT (text) ON private.notes TO ${reader}`,
        database.name,
      );
      const { page } = await siteOn(database, {
        pool: { connectionString: server.urlOf(database.name, web) },
      });
      const get = page('SELECT text FROM private.notes');
      await untilHit(get);
      await database.psql(revoke(reader, web), 'postgres');
      expect(await untilShown(get, 'permission denied')).toBe(true);
    });
  });

  test.each([
    ['an attribute is added to a type', 'ALTER TYPE address ADD ATTRIBUTE added text', 'homes'],
    ['an attribute is renamed', 'ALTER TYPE address RENAME ATTRIBUTE street TO added', 'homes'],
    [
      "a column is added to an ignored table, whose row is another's column",
      'ALTER TABLE kinds ADD added int',
      'homes',
    ],
    ['a column is renamed', 'ALTER TABLE posts RENAME title TO added', 'posts'],
  ])('a page is fresh after %s', async (_change, sql, table) => {
    const database = await newBlog(
      server,
      `CREATE TYPE address AS (street text); CREATE TABLE kinds (n int);
      CREATE TABLE homes (at address, kinds kinds[]); INSERT INTO homes VALUES (ROW('High'), ARRAY[ROW(1)::kinds]);`,
    );
    const get = (await siteOn(database, { ignore: ['kinds'] })).page(
      `SELECT to_json(t) FROM ${table} t`,
    );
    await untilHit(get);
    await database.psql(sql);
    expect(await untilShown(get, 'added')).toBe(true);
  });

  test('a function that is called like a column is found, whatever it takes', async () => {
    const body =
      "RETURNS bigint STABLE LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT count(*) FROM users); END';";
    const kinds = {
      a: 'anyelement',
      b: 'record',
      c: 'VARIADIC posts[]',
      d: 'posts, int DEFAULT 1',
      e: 'int',
      title: 'text',
    };
    const functions = Object.entries(kinds).map(
      ([name, args]) => `CREATE FUNCTION ${name}(${args}) ${body}`,
    );
    const { tagsOf } = await siteOn(await newBlog(server, functions.join('')));
    for (const call of ['p.a', 'p.b', 'p.c', 'p.d', '(p).a', '(p.id).e'])
      expect(await tagsOf(`SELECT ${call} FROM posts p`)).toContain(`called ${call.at(-1)}()`);
    expect(await tagsOf('SELECT p.title FROM posts p')).toEqual(['posts']);
  });

  test("a name in ignore covers no other schema's table or function", async () => {
    const count = (schema) =>
      `CREATE FUNCTION ${schema}.total() RETURNS bigint LANGUAGE sql AS 'SELECT count(*) FROM posts';`;
    const database = await newBlog(
      server,
      `CREATE SCHEMA auth; CREATE TABLE auth.members AS SELECT 'old' AS name; ${count('auth')}`,
    );
    const options = {
      ignore: ['auth.members', 'auth.total()'],
      pool: { options: '-c search_path=public,auth' },
    };
    const { page, tagsOf } = await siteOn(database, options);
    const get = page('TABLE members');
    await untilHit(get);
    expect(await tagsOf('SELECT total()')).toEqual([]);

    await database.psql("CREATE TABLE public.members AS SELECT 'new' AS name");
    await untilShown(get, 'new');
    expect(await tagsOf('TABLE members')).toContain('public.members, which has no triggers');
    await database.psql(count('public'));
    await until(
      async () => String(await tagsOf('SELECT total()')).includes('called total()'),
      10_000,
    );
  });

  test("a parameter's cast to text is no key value if another use gives it a type", async () => {
    const database = await newBlog(
      server,
      "CREATE TABLE links (ref text PRIMARY KEY, n int); INSERT INTO links VALUES ('1', 0);",
    );
    const { page, pool, tagsOf } = await siteOn(database);
    const get = page('SELECT l.n FROM posts p, links l WHERE p.id = $1 AND l.ref = $1::text', [
      '01',
    ]);
    await untilHit(get);
    await pool.query('UPDATE links SET n = 1');
    expect((await get()).body).toEqual([{ n: 1 }]);
    expect(await tagsOf('SELECT $1::text FROM links WHERE ref = $1::text', ['1'])).toContain(
      'links:*',
    );
  });

  // PostgreSQL has mended these, so they can fail only on a release such as 17.6.
  describe('rows that a MERGE leaves out of the transition tables', () => {
    const CASCADE = 'MERGE INTO nodes USING (SELECT 1 AS n) s ON id = n WHEN MATCHED THEN DELETE';
    const BESIDE = `WITH other AS (UPDATE nodes SET name = 'new' WHERE id = 2)
      MERGE INTO nodes USING (SELECT 1 AS n) s ON id = n WHEN MATCHED THEN UPDATE SET name = 'new'`;

    test.each([
      ['with a cascade', CASCADE],
      ['beside a WITH', BESIDE],
      ['in an SQL function', 'SELECT in_sql()'],
      ['in a PL/pgSQL function', 'SELECT in_plpgsql()'],
    ])('%s', async (_kind, sql) => {
      const database = await newBlog(
        server,
        `CREATE TABLE nodes (id int PRIMARY KEY, parent int REFERENCES nodes ON DELETE CASCADE, name text);
        INSERT INTO nodes VALUES (1, NULL, 'old'), (2, 1, 'old');`,
      );
      // MERGE came with PostgreSQL 15.
      if (Number((await database.psql('SHOW server_version_num')).stdout) < 150_000) return;
      await database.psql(`CREATE FUNCTION in_sql() RETURNS void LANGUAGE sql AS '${CASCADE}';
        CREATE FUNCTION in_plpgsql() RETURNS void LANGUAGE plpgsql AS 'BEGIN ${CASCADE}; END'`);
      const { page, pool } = await siteOn(database);
      const pages = [1, 2].map((id) => page(`SELECT name FROM nodes WHERE id = ${id}`));
      for (const get of pages) await untilHit(get);
      await pool.query(sql);
      for (const get of pages) expect((await get()).body).not.toEqual([{ name: 'old' }]);
    });
  });

  test('after the package is loaded again over the same pg, a write is fresh at once in both copies', async () => {
    const first = await siteOn(await newBlog(server), { pool: { max: 1 } });
    const get = first.page(TITLE);
    const reloaded = reloadPackage();
    const db = reloaded.postgres(pg, { connection: first.database.url });
    const cache = closedAfterTest(reloaded.createCache({ ttl: '1y', sources: [db] }));
    await db.install();
    const client = await serve(
      cache.wrap(async (_req, res) => res.end((await rowsOf(first.pool, TITLE))[0].title)),
    );

    for (const title of ['a', 'b', 'c', 'd']) {
      await untilHit(get);
      await until(async () => outcome(await client.raw('/')) === 'hit');
      await first.pool.query('WITH changed AS (UPDATE posts SET title = $1) SELECT 1', [title]);
      expect([(await client.raw('/')).text, (await get()).body]).toEqual([title, [{ title }]]);
    }
  });

  test('what a response that could not be stored anyway has done is not reported', async () => {
    const { app, client, errors, pool } = await siteOn(await newBlog(server));
    app.get('/:status', async (req, res) => {
      await pool.query('UPDATE users SET name = name');
      res.sendStatus(Number(req.params.status));
    });
    const outcomes = [
      await client.raw('/200', { Authorization: 'ann' }),
      await client.raw('/404'),
    ].map(outcome);
    expect([outcomes, errors]).toEqual([['authorization', 'status'], []]);
    await client.raw('/200');
    expect(errors).toMatchObject([{ code: 'TAGSTAMP_UNTRACKED_SQL' }]);
  });
});
