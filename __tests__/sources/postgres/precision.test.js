// Which writes drop a page, and which leave it.
const { describePostgres, newSite, rowsOf, usePostgres } = require('../../support/postgres/site');
const { untilHit, untilShown } = require('../../support/postgres/site');
const { record } = require('../../support/sync');

const SCHEMA = `
  CREATE TABLE users (id int PRIMARY KEY, name text UNIQUE, bio text);
  CREATE TABLE posts (id int PRIMARY KEY, author int REFERENCES users, slug text, title text,
    views int DEFAULT 0, price numeric DEFAULT 1.0, extra json DEFAULT '{}');
  CREATE TABLE comments (id serial PRIMARY KEY, post int REFERENCES posts, body text);
  CREATE TABLE likes (post int REFERENCES posts, fan int REFERENCES users, PRIMARY KEY (post, fan));
  CREATE TABLE notes (topic text, body text);
  CREATE VIEW signed AS SELECT p.id, title, name FROM posts p LEFT JOIN users u ON u.id = author;
  INSERT INTO users VALUES (1, 'ann'), (2, 'bob'), (3, 'cy');
  INSERT INTO posts VALUES (1, 1, 'a', 'one'), (2, 2, 'b', 'two'), (3, 3, 'c', 'three'), (4, NULL, 'd', 'four');
  INSERT INTO comments (post, body) VALUES (1, 'first'), (2, 'second'), (3, 'third');
  INSERT INTO likes VALUES (1, 1), (3, 3);
  INSERT INTO notes VALUES ('x', 'kept');`;

const set = (table, id, assignment) => `UPDATE ${table} SET ${assignment} WHERE id = ${id}`;
const retitle = (id) => set('posts', id, "title = title || '!'");
const rename = (id) => set('users', id, "name = name || '!'");
const comment = (post) => `INSERT INTO comments (post, body) VALUES (${post}, 'more')`;
const like = (post) => `INSERT INTO likes VALUES (${post}, 2)`;
const VIEW = set('posts', 1, 'views = views + 1');
const SAME = 'UPDATE posts SET title = title, extra = extra';
const NEW_POST = "INSERT INTO posts VALUES (5, NULL, 'e', 'five')";
const DELETE_POST = 'DELETE FROM posts WHERE id = 4';
const LONG = 'long '.repeat(60).trim();

const LIKES = `SELECT p.id, coalesce(l.count, 0) AS likes FROM posts p
  LEFT JOIN (SELECT post, count(*) FROM likes WHERE 1 = 1 GROUP BY post) l ON p.id = l.post
  ORDER BY p.id LIMIT $1 OFFSET $2`;

/** A query, the writes that leave its page, and the writes that each change it. */
const CASES = [
  ['SELECT title FROM posts WHERE id = 1', [VIEW, SAME, retitle(2)], [retitle(1)]],
  ['SELECT * FROM posts WHERE id = 1', [SAME], [VIEW, set('posts', 1, 'price = 1.00')]],
  ['SELECT * FROM posts ORDER BY id', [SAME], [VIEW, set('posts', 2, `extra = '[]'`)]],
  ['SELECT title FROM posts ORDER BY id', [VIEW, SAME], [retitle(3), NEW_POST, DELETE_POST]],
  ['SELECT count(*) FROM posts', [VIEW, retitle(1)], [NEW_POST, DELETE_POST]],
  [
    ['SELECT * FROM posts WHERE slug = $1', ['a']],
    [retitle(2), NEW_POST, DELETE_POST, set('posts', 3, "slug = 'z'")],
    [retitle(1), set('posts', 1, "slug = 'y'"), set('posts', 2, "slug = 'a'")],
  ],
  ["SELECT * FROM posts WHERE slug = 'e'", [retitle(1), DELETE_POST], [NEW_POST]],
  [
    ['SELECT id FROM posts WHERE slug = $1', [LONG]],
    [NEW_POST],
    [set('posts', 1, `slug = '${LONG}'`)],
  ],
  [
    "SELECT id FROM posts WHERE slug = 'n30'",
    [NEW_POST],
    ["INSERT INTO posts (id, slug) SELECT n, 'n' || n FROM generate_series(10, 50) n"],
  ],
  [
    "SELECT body FROM notes WHERE topic = 'x'",
    ["INSERT INTO notes VALUES ('y', 'other')"],
    ["INSERT INTO notes VALUES ('x', 'new')", "UPDATE notes SET topic = 'z'"],
  ],
  [
    'SELECT * FROM posts ORDER BY id LIMIT 2',
    [retitle(3), DELETE_POST],
    [retitle(2), set('posts', 1, 'views = 9')],
  ],
  [
    'SELECT id FROM posts ORDER BY views DESC, id LIMIT 1',
    [retitle(1)],
    [set('posts', 3, 'views = 1')],
  ],
  [
    'SELECT * FROM posts ORDER BY id DESC LIMIT 1 OFFSET 1',
    [retitle(4), retitle(1)],
    [DELETE_POST, retitle(2)],
  ],
  [
    'SELECT DISTINCT u.*, l.post FROM users u LEFT JOIN likes l ON u.id = l.fan WHERE l.post IN (1)',
    [rename(3), like(3)],
    [rename(1), like(1)],
  ],
  [
    [
      'SELECT p.*, c.body FROM (SELECT * FROM posts WHERE id = $1 LIMIT 1) p LEFT JOIN comments c ON c.post = p.id',
      [1],
    ],
    [comment(2), retitle(2)],
    [comment(1)],
  ],
  [
    `SELECT p.id, c.body FROM (SELECT * FROM posts ORDER BY id LIMIT 2) p
      LEFT JOIN comments c ON c.post = p.id ORDER BY c.id`,
    [comment(3), VIEW],
    [comment(2)],
  ],
  [
    'SELECT id, (SELECT count(*) FROM comments WHERE post = p.id) FROM posts p ORDER BY id LIMIT 2',
    [comment(3), set('comments', 1, "body = 'edited'")],
    [comment(1)],
  ],
  [
    'SELECT id FROM posts p ORDER BY (SELECT count(*) FROM comments WHERE post = p.id) DESC, id LIMIT 1',
    [set('comments', 1, "body = 'edited'")],
    [comment(3)],
  ],
  [
    'SELECT p.id FROM posts p LEFT JOIN likes l ON l.post = p.id WHERE l.fan IS NULL ORDER BY 1',
    [VIEW],
    ['DELETE FROM likes WHERE post = 1'],
  ],
  [[LIKES, [2, 0]], [like(3)], [like(2)]],
  [[LIKES, [2, 2]], [like(1)], [like(3)]],
  ['SELECT * FROM comments WHERE post IN (NULL)', [comment(1)], []],
  ['SELECT * FROM signed WHERE id = 1', [retitle(2), VIEW], [retitle(1), rename(1)]],
  [
    'SELECT title, name FROM posts JOIN users USING (id) WHERE id = 1',
    [retitle(2), rename(2)],
    [rename(1)],
  ],
  ['SELECT * FROM posts WHERE id = 1 OR id = 2 ORDER BY id', [retitle(3), NEW_POST], [retitle(2)]],
  ['SELECT id, count(*) OVER () FROM posts ORDER BY id LIMIT 1', [VIEW], [DELETE_POST]],
];

describePostgres('PostgreSQL', () => {
  const server = usePostgres();
  const site = (options) => newSite(server, { schema: SCHEMA, ...options });

  async function expectPrecision({ page, pool }, query, leaving, changing) {
    const get = page(...[query].flat());
    let { body } = await untilHit(get);
    for (const write of leaving) {
      await pool.query(write);
      expect([write, await get()]).toEqual([write, { outcome: 'hit', body }]);
    }
    for (const write of changing) {
      await pool.query(write);
      const truth = await rowsOf(pool, ...[query].flat());
      expect([write, truth]).not.toEqual([write, body]);
      ({ body } = await get());
      expect([write, body]).toEqual([write, truth]);
    }
  }

  test.each(CASES)('%j', async (...given) => expectPrecision(await site(), ...given));

  test("the rows that belong to a row which is named by a unique key are tagged by that row's id", async () => {
    const blog = await site({ pool: { max: 1 } });
    // A connection's first query asks for other things.
    await blog.page('SELECT * FROM notes')();
    const sql = 'SELECT count(*) FROM posts p LEFT JOIN users u ON u.id = author WHERE name = $1';
    const post = (id, author) => `INSERT INTO posts VALUES (${id}, ${author})`;
    await expectPrecision(
      blog,
      [sql, ['ann']],
      [post(5, 2), DELETE_POST],
      [post(6, 1), rename(1), set('users', 3, "name = 'ann'"), post(7, 3)],
    );
    await expectPrecision(blog, [sql, ['dee']], [post(8, 2)], [set('users', 2, "name = 'dee'")]);
  });

  test('an id that is looked up is not misread in binary', async () => {
    // Its four bytes spell 1234.
    const schema = `${SCHEMA} INSERT INTO users VALUES (825373492, 'dee');`;
    const { page, pool } = await site({ schema, pool: { max: 1, binary: true } });
    await page('SELECT 1')();
    const get = page("SELECT title FROM posts p JOIN users u ON u.id = author WHERE name = 'dee'");
    await untilHit(get);
    await pool.query("INSERT INTO posts VALUES (5, 825373492, 'e', 'five')");
    expect((await get()).body).toEqual([{ title: 'five' }]);
  });

  test('ids are taken as the server sends them, whatever the application makes of them', async () => {
    const types = { getTypeParser: () => (text) => `<${text}>` };
    const query = {
      text: 'SELECT p.id, title, author AS id FROM posts p ORDER BY p.id DESC LIMIT 1',
      types,
    };
    await expectPrecision(await site(), query, [retitle(1)], [retitle(4)]);
  });

  test('a table that has gained a column loses no change, and is tagged finely after the next install', async () => {
    const blog = await site({ ignore: ['posts.views'] });
    await blog.pool.query(VIEW);
    await blog.pool.query('ALTER TABLE posts ADD mood text');
    const query = 'SELECT mood FROM posts WHERE id = 1';
    const moods = [set('posts', 1, "mood = 'a'"), "UPDATE posts SET mood = 'b', views = 7"];
    await expectPrecision(blog, query, [retitle(2)], moods);
    await blog.db.install();
    await expectPrecision(blog, query, [retitle(1)], [moods[0]]);
    const functions =
      "SELECT FROM pg_proc WHERE proname ^@ 'on_write_' AND oid NOT IN (SELECT tgfoid FROM pg_trigger)";
    expect(await rowsOf(blog.pool, functions)).toEqual([]);
  });

  test("a table's tag, given by hand, also drops the pages that are tagged finely", async () => {
    const { cache, page } = await site();
    const get = page('SELECT title FROM posts');
    await untilHit(get);
    await cache.invalidate('pg:public.posts');
    expect((await get()).outcome).toBe('stored');
  });

  test('an update of many rows and columns invalidates a bounded number of tags, and loses no change', async () => {
    const names = Array.from('abcdefghij');
    const schema = `CREATE TABLE wide (id int PRIMARY KEY, other int, ${names.map((it) => `${it} numeric`)});
      INSERT INTO wide SELECT generate_series(1, 200);`;
    const blog = await site({ schema });
    const events = record(blog.cache, 'invalidate');
    const update = `UPDATE wide SET ${names.map((it) => `${it} = 1`)}`;
    await expectPrecision(blog, 'SELECT a FROM wide WHERE id = 200', [], [update]);
    expect(events.at(-1).tags.length).toBeLessThan(1000);
  });

  test('a page of very many queries is still stored', async () => {
    const { page, pool, stores } = await site();
    const sql = 'SELECT slug, title, views, price, author FROM posts WHERE id = $1';
    const get = page(async () => {
      for (let id = 1000; id > 1; id--) await pool.query(sql, [id]);
      return rowsOf(pool, sql, [1]);
    });
    await untilHit(get);
    expect(stores[0].tags.length).toBeLessThan(3000);
    await pool.query(retitle(1));
    expect((await get()).body[0].title).toBe('one!');
  });

  describe('ignore with a column', () => {
    test.each(['posts.views', 'public.posts.views'])('%s invalidates nothing', async (name) => {
      const blog = await site({ ignore: [name] });
      const both = set('posts', 1, "views = views + 1, title = title || '?'");
      for (const query of ['SELECT * FROM posts WHERE id = 1', 'SELECT * FROM posts ORDER BY id'])
        await expectPrecision(blog, query, [VIEW, 'UPDATE posts SET views = views + 1'], [both]);
    });

    test("another writer's change of it invalidates nothing either", async () => {
      const { cache, database, page } = await site({ ignore: ['posts.views'] });
      const [first, second] = [1, 2].map((id) => page(`SELECT * FROM posts WHERE id = ${id}`));
      await Promise.all([first, second].map(untilHit));
      const events = record(cache, 'invalidate');
      await database.psql(`${VIEW}; ${retitle(2)}`);
      await untilShown(second, 'two!');
      expect((await first()).outcome).toBe('hit');
      expect(events.flatMap(({ tags }) => tags).join()).not.toContain('views');
    });

    test('it hides no write whose columns are not known, whatever its name', async () => {
      const blog = await site({
        schema: `${SCHEMA} ALTER TABLE posts ADD ine int;`,
        ignore: ['posts.ine'],
      });
      await blog.pool.query('ALTER TABLE posts ADD more int');
      await expectPrecision(blog, 'SELECT * FROM posts WHERE id = 1', [], [retitle(1)]);
    });

    test("a name that means a schema's table keeps that meaning", async () => {
      const schema = `${SCHEMA} CREATE SCHEMA posts; CREATE TABLE posts.views (n int);`;
      const blog = await site({ schema, ignore: ['posts.views'] });
      expect(await blog.tagsOf('TABLE posts.views')).toEqual([]);
      await expectPrecision(blog, 'SELECT * FROM posts WHERE id = 1', [], [VIEW]);
    });
  });
});
