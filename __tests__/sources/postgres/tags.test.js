// Which rows a statement is tagged with, and which statements keep a response from being stored.
// Each table gains a column after the installation, so it has no finer tags. precision.test.js has those.
const { createHash } = require('node:crypto');
const pg = require('pg');
const { postgres } = require('tagstamp/postgres');
const { BLOG, describePostgres, siteOn, usePostgres } = require('../../support/postgres/site');

const SCHEMA = `${BLOG}
  CREATE EXTENSION citext;
  CREATE TABLE mails (address citext PRIMARY KEY, code char(3) UNIQUE, big bigint UNIQUE);
  CREATE TABLE session (sid text PRIMARY KEY, expires timestamptz);
  CREATE VIEW first_post AS SELECT * FROM posts WHERE id = 1;
  CREATE VIEW signed AS SELECT title, name FROM first_post JOIN users ON users.id = author;
  CREATE VIEW recent AS SELECT * FROM posts WHERE now() > '2020-01-01';
  CREATE MATERIALIZED VIEW totals AS SELECT count(*) FROM posts;
  CREATE SCHEMA a; CREATE TABLE a.twin (id int PRIMARY KEY);
  CREATE SCHEMA b; CREATE TABLE b.twin (id int PRIMARY KEY);
  CREATE SEQUENCE numbers;
  CREATE FUNCTION post_count() RETURNS bigint STABLE LANGUAGE sql AS 'SELECT count(*) FROM posts';
  CREATE FUNCTION twice(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT 2 * $1';
  CREATE FUNCTION replies(posts) RETURNS bigint STABLE LANGUAGE sql AS 'SELECT count(*) FROM comments';
  CREATE FUNCTION plus_posts(int, int) RETURNS int STABLE LANGUAGE sql
    AS 'SELECT $1 + $2 + count(*)::int FROM posts';
  CREATE OPERATOR ### (FUNCTION = plus_posts, LEFTARG = int, RIGHTARG = int);
  CREATE AGGREGATE sum_posts(int) (SFUNC = plus_posts, STYPE = int);`;

const OUTDATE = ['users', 'posts', 'comments', 'mails', 'a.twin', 'b.twin']
  .map((table) => `ALTER TABLE ${table} ADD later int;`)
  .join('');

const UUID = 'aaaaaaaa-0000-0000-0000-00000000000a';
const digest = (text) => createHash('sha256').update(text).digest('hex').slice(0, 16);
const rows = (table, ...keys) => [`${table}:*`, ...keys.map((key) => `${table}:${key}`)];
const POST = rows('posts', 'id=1');
const ITS_COMMENTS = rows('comments', 'post=1');

describePostgres('PostgreSQL', () => {
  const server = usePostgres();
  let database;
  beforeAll(async () => {
    database = await server.createDatabase();
    await database.psql(SCHEMA);
    await postgres(pg, { connection: database.url, ignore: ['session'] }).install();
    await database.psql(OUTDATE);
  });
  const site = (options) =>
    siteOn(database, {
      ignore: ['session'],
      install: false,
      pool: { options: '-c search_path=public,a' },
      ...options,
    });

  async function expectTags(cases) {
    const { tagsOf } = await site();
    const found = [];
    for (const [sql, , values] of cases) found.push([sql, await tagsOf(sql, values)]);
    expect(found).toEqual(cases.map(([sql, tags]) => [sql, tags.toSorted()]));
  }

  test('a read by key gets the tags of its rows', () =>
    expectTags([
      ['SELECT * FROM posts WHERE id = 1', POST],
      ['SELECT * FROM posts WHERE id = $1', POST, [1]],
      ["SELECT * FROM posts p WHERE title <> '' AND (true AND 1 = p.id)", POST],
      [
        'SELECT * FROM public.posts WHERE public.posts.id = $1::int FOR UPDATE OF posts',
        POST,
        [1n],
      ],
      ['SELECT * FROM posts WHERE author = 2 AND id = 1', POST],
      ['SELECT * FROM posts WHERE id IN (1, $1)', rows('posts', 'id=1', 'id=7'), [7]],
      ['SELECT * FROM posts WHERE id = ANY ($1)', rows('posts', 'id=1', 'id=7'), [[1, null, 7]]],
      ['SELECT * FROM posts WHERE id = ANY (ARRAY[1])', POST],
      ['SELECT * FROM posts WHERE id = 1 OR (id = 7 AND true)', rows('posts', 'id=1', 'id=7')],
      ['SELECT * FROM posts WHERE id IN (NULL)', rows('posts')],
      ['SELECT * FROM posts p (author, id) WHERE id = 1', rows('posts', 'author=1')],
      [
        'SELECT * FROM (SELECT author AS id FROM posts) posts WHERE posts.id = 1',
        rows('posts', 'author=1'),
      ],
      ['SELECT * FROM comments WHERE post = 1', ITS_COMMENTS],
      ['SELECT 1 FROM mails WHERE big = 9007199254740993', rows('mails', 'big=9007199254740993')],
      ["SELECT 2, '3' /* id = 4 */ FROM posts -- '5\n WHERE id = 1", POST],
      ['SELECT twice(id), lower(title), to_json(posts) FROM posts WHERE id = 1', POST],
    ]));

  test('every spelling of a value gives one tag, which does not show a text', () =>
    expectTags([
      ["SELECT * FROM posts WHERE id = '01'", POST],
      ['SELECT * FROM posts WHERE id = $1', POST, ['+1']],
      [
        'SELECT * FROM users WHERE token = $1',
        rows('users', `token=${digest(UUID)}`),
        [UUID.toUpperCase()],
      ],
      [
        `SELECT * FROM users WHERE token = '${UUID.replaceAll('-', '')}'`,
        rows('users', `token=${digest(UUID)}`),
      ],
      ["SELECT * FROM users WHERE name = 'o''neil'", rows('users', `name=${digest("o'neil")}`)],
    ]));

  test("a read that is not certainly of some rows gets the table's tag", () =>
    expectTags([
      ...[
        ...[
          'true',
          'id = 1 OR author = 2',
          'NOT id = 1',
          'NOT (id = 1 AND true)',
          'id NOT IN (1)',
          'id > 1',
        ],
        ...[
          "title = 'one'",
          'id = 1.0',
          'id = 1e0',
          'id = -1',
          "id = ' 1'",
          'id + 0 = 1',
          'id = author',
        ],
        ...[
          'id = ALL (ARRAY[]::int[])',
          'id IS DISTINCT FROM 1',
          "id = ANY ('{1}')",
          'id IN (1, author)',
        ],
        ...[
          "id = '1'\n'0'",
          "id = 1 AND title <> E'\\''",
          'id = 1 AND title <> $$a$$',
          'id = 1.5::int',
        ],
        ...[
          '(id = 1) IS NOT TRUE',
          'NULLIF(id, 1) IS NOT NULL',
          'id = 1 /* /* */ AND id = 2 */ OR true',
        ],
      ].map((condition) => [`SELECT * FROM posts WHERE ${condition}`, ['posts']]),
      ['SELECT * FROM (SELECT * FROM posts LIMIT 1) p WHERE id = 1', ['posts']],
      ['SELECT * FROM (SELECT id, rank() OVER () FROM posts) p WHERE id = 1', ['posts']],
      ["SELECT * FROM mails WHERE address = 'A@b'", ['mails']],
      ["SELECT * FROM mails WHERE code = 'a'", ['mails']],
      ["SELECT * FROM users WHERE name = 'annie'::varchar(3)", ['users']],
      ['SELECT * FROM users WHERE name = 01::text', ['users']],
      ['SELECT * FROM users WHERE token = $1', ['users'], [`{${UUID}}`]],
      ['SELECT * FROM posts WHERE id = ANY ($1)', ['posts'], [[[1], [2]]]],
      ['SELECT * FROM posts WHERE id = ANY ($1)', ['posts'], [[...Array(300).keys()]]],
    ]));

  test('a join passes a condition on, except to the side that it keeps whole', () =>
    expectTags([
      [
        'SELECT 1 FROM posts p JOIN comments c ON c.post = p.id WHERE p.id = 1',
        [...POST, ...ITS_COMMENTS],
      ],
      [
        'SELECT 1 FROM posts p LEFT JOIN comments c ON post = p.id WHERE p.id = 1',
        [...POST, ...ITS_COMMENTS],
      ],
      ['SELECT 1 FROM posts p JOIN users u ON u.id = p.author AND p.id = 1', [...POST, 'users']],
      ['SELECT 1 FROM posts p LEFT JOIN comments c ON p.id = 1', ['posts', 'comments']],
      [
        'SELECT 1 FROM posts p LEFT JOIN comments c ON c.post = p.id AND c.post = 1',
        ['posts', ...ITS_COMMENTS],
      ],
      [
        'SELECT 1 FROM posts p RIGHT JOIN comments c ON p.id = 1 AND c.post = 1',
        [...POST, 'comments'],
      ],
      [
        'SELECT 1 FROM posts p FULL JOIN comments c ON c.post = p.id AND p.id = 1',
        ['posts', 'comments'],
      ],
      ['SELECT 1 FROM posts a, posts b WHERE a.id = 1', [...POST, 'posts']],
      ['SELECT 1 FROM posts FULL JOIN users USING (id) WHERE id = 1', ['posts', 'users']],
    ]));

  test('subqueries, WITH and views are tagged in full', () =>
    expectTags([
      [
        'SELECT (SELECT count(*) FROM comments WHERE post = p.id) FROM posts p WHERE id = 1',
        [...POST, ...ITS_COMMENTS],
      ],
      [
        'SELECT 1 FROM posts p, LATERAL (SELECT * FROM comments WHERE post = p.id) c WHERE p.id = 1',
        [...POST, ...ITS_COMMENTS],
      ],
      [
        'SELECT 1 FROM posts p WHERE NOT EXISTS (SELECT FROM comments WHERE p.id = 1)',
        ['posts', 'comments'],
      ],
      [
        'SELECT (SELECT 1 FROM (SELECT 2 AS id) p, comments WHERE post = p.id) FROM posts p WHERE id = 1',
        [...POST, 'comments'],
      ],
      [
        'SELECT 1 FROM posts ORDER BY (SELECT max(id) FROM users) LIMIT (SELECT count(*) FROM comments)',
        ['posts', 'users', 'comments'],
      ],
      ['SELECT id FROM posts WHERE id = 1 UNION SELECT id FROM users', [...POST, 'users']],
      ['WITH posts AS (SELECT * FROM posts) SELECT * FROM posts WHERE id = 1', POST],
      ['WITH a AS (SELECT * FROM users), users AS (SELECT 1) SELECT * FROM a, users', ['users']],
      ['WITH RECURSIVE n AS (SELECT 1 i UNION SELECT i FROM n) SELECT * FROM n, users', ['users']],
      ['SELECT * FROM signed', [...POST, 'users']],
      ['SELECT * FROM a.twin WHERE id = 1', rows('a.twin', 'id=1')],
      ['SELECT * FROM twin WHERE id = 1', [...rows('a.twin', 'id=1'), ...rows('b.twin', 'id=1')]],
    ]));

  test('what is ignored, and what reads no table, adds no tag', () =>
    expectTags([
      ["SELECT * FROM session WHERE sid = 'a'", []],
      ["UPDATE session SET expires = now() WHERE sid = 'a'", []],
      ['DELETE FROM session WHERE sid IN (SELECT name FROM users)', ['users']],
      ...['SELECT 1', "SET TIME ZONE 'UTC'", 'SHOW server_version', 'SELECT version()'].map(
        (sql) => [sql, []],
      ),
    ]));

  test('what is not understood is not stored, and the explanation names it without a value', async () => {
    const cases = [
      ["SELECT post_count(), 'private'", 'called post_count()'],
      ['SELECT * FROM post_count()', 'called post_count()'],
      ['SELECT p.replies FROM posts p', 'called replies()'],
      ['SELECT 1 ### 2', 'used the operator ###'],
      ['SELECT sum_posts(1)', 'called sum_posts()'],
      ["SELECT query_to_xml('TABLE posts', true, true, '')", 'called query_to_xml()'],
      ['SELECT 1 FROM posts ORDER BY random()', 'called random()'],
      ["SELECT 'Today'::date", 'a literal that may mean the current time'],
      ['SELECT current_date', 'called current_date()'],
      ["SELECT current_setting('app.user', true)", 'called current_setting()'],
      ['SELECT * FROM recent', 'read the view public.recent, and so called now()'],
      ['SELECT * FROM totals', 'read public.totals, a materialized view'],
      ['SELECT * FROM numbers', 'read numbers, which has no triggers'],
      ['SELECT 1 FROM pg_stat_activity', 'read pg_stat_activity, which has no triggers'],
      ['SELECT xmin FROM posts', 'read the system column xmin'],
      ['SELECT * FROM posts TABLESAMPLE SYSTEM (50)', 'used TABLESAMPLE'],
      ['SELECT * FROM posts FOR UPDATE SKIP LOCKED', 'used SKIP LOCKED'],
      ["UPDATE posts SET title = 'private' WHERE false", 'wrote to posts'],
      ['WITH gone AS (DELETE FROM posts WHERE false) SELECT 1', 'wrote to posts'],
      ['EXPLAIN SELECT 1', '(EXPLAIN)'],
      ['BEGIN; DECLARE c CURSOR FOR TABLE posts; FETCH c; COMMIT', '(DECLARE CURSOR)'],
    ];
    const { pool, tagsOf, errors } = await site();
    const found = [];
    for (const [sql] of cases) found.push([sql, await tagsOf(() => pool.query(sql).then(() => 1))]);
    expect(found).toEqual(cases.map(([sql, part]) => [sql, expect.stringContaining(part)]));

    expect(new Set(errors.map(({ code }) => code))).toEqual(new Set(['TAGSTAMP_UNTRACKED_SQL']));
    expect(errors).toHaveLength(new Set(found.map(([, explanation]) => explanation)).size);
    expect(errors.map(({ message }) => message).join()).not.toContain('private');
  });

  test('a table that is ignored with its schema is also ignored without', async () => {
    const { tagsOf } = await site({ ignore: ['public.session', 'a.twin'] });
    expect(await tagsOf('TABLE session')).toEqual([]);
    expect(await tagsOf('TABLE twin')).toEqual(['b.twin']);
  });

  test('ignore also takes functions and views, and tags by hand stay', async () => {
    const { cache, page, pool, tagsOf } = await site({ ignore: ['session', 'now()', 'totals'] });
    expect(await tagsOf('SELECT * FROM recent, totals')).toEqual(['posts']);
    const get = page(
      async () => (cache.dependsOn('totals'), (await pool.query('TABLE totals')).rows),
    );
    expect([await get(), await get()].map(({ outcome }) => outcome)).toEqual(['stored', 'hit']);
    await cache.invalidate('totals');
    expect((await get()).outcome).toBe('stored');
  });
});
