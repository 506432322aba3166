const { inspect } = require('node:util');
const pg = require('pg');
const { createCache } = require('tagstamp');
const { postgres } = require('tagstamp/postgres');
const { requireChanged } = require('../../support/changed-package');
const { failure, tagstamp } = require('../../support/cli');
const { outcomes, serve } = require('../../support/http');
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
const { next, times, until } = require('../../support/sync');

const URL = 'postgres://app:secret@127.0.0.1:1/none';

test.each([
  [[undefined, { connection: URL }], /first argument is undefined.*npm install pg libpg-query/],
  [[pg], /second argument is undefined/],
  [[pg, {}], /connection is undefined.*DATABASE_URL/],
  [[pg, { connection: 'host=a password=secret' }], /^connection is not valid\. It must look like/],
  [[pg, { connection: new pg.Pool() }], /connection is an instance of BoundPool/],
  [[pg, { connection: URL, ignore: 'session' }], /ignore is 'session'\. It must be a list/],
  [[pg, { connection: URL, ignored: [] }], /Did you mean 'ignore'/],
])('a wrong argument is named: %#', (args, message) => {
  expect(() => postgres(...args)).toThrow(message);
});

test('a version of pg that has renamed an event is refused', () => {
  const changed = requireChanged('pg', ['lib/client.js'], "'readyForQuery'", "'ready'");
  expect(() => postgres(changed, { connection: URL })).toThrow(
    /relies on the events of client.connection in pg/,
  );
});

test('a missing parser gives the install line', () => {
  jest.isolateModules(() => {
    jest.doMock('libpg-query', () => require('not-installed'));
    const make = () => require('tagstamp/postgres').postgres(pg, { connection: URL });
    expect(make).toThrow('npm install pg libpg-query');
  });
  jest.dontMock('libpg-query');
});

test('a source does not show its password', () => {
  expect(inspect(postgres(pg, { connection: URL }), { depth: 9 })).not.toContain('secret');
});

describePostgres('PostgreSQL', () => {
  const server = usePostgres();

  async function blog(schema = '') {
    const database = await server.createDatabase();
    await database.psql(BLOG + schema);
    return database;
  }
  const sourceOn = ({ url }, ignore) => postgres(pg, { connection: url, ignore });
  const status = ({ url }, ...args) =>
    tagstamp(['postgres', 'status', ...args], { env: { DATABASE_URL: url } });
  async function dumpOf({ url }, ...args) {
    const { stdout } = await server.run('pg_dump', [...args, url]);
    // These lines hold a random key.
    return stdout.replace(/^\\(un)?restrict .*/gm, '');
  }

  test('several processes install at once, a repeat changes nothing, and uninstall leaves no trace', async () => {
    const database = await blog();
    const before = await dumpOf(database);
    await Promise.all(times(4, () => sourceOn(database).install()));
    const { db, page } = await siteOn(database, { install: false });
    const get = page('TABLE posts');
    await get();
    await db.install();
    expect((await get()).outcome).toBe('hit');

    await db.uninstall();
    await db.uninstall();
    expect(db.version).toBeUndefined();
    expect(await dumpOf(database)).toBe(before);
  });

  test('the SQL for a migration does the same as install and uninstall', async () => {
    const ignore = ["it's \\ $tagstamp$", 'public.comments'];
    const schema = `CREATE TABLE "${ignore[0]}" ();`;
    const [byCall, byScript] = [await blog(schema), await blog(schema)];
    const before = await dumpOf(byScript);
    await sourceOn(byCall, ignore).install();
    const { out } = await tagstamp([
      'postgres',
      'sql',
      ...ignore.flatMap((name) => ['--ignore', name]),
    ]);
    await byScript.psql(out + out);
    const installed = await dumpOf(byScript, '--schema-only');
    expect(installed).toBe(await dumpOf(byCall, '--schema-only'));
    expect(installed.match(/^CREATE TRIGGER/gm)).toHaveLength(8);

    await byScript.psql((await tagstamp(['postgres', 'sql', '--uninstall'])).out);
    expect(await dumpOf(byScript)).toBe(before);
  });

  test('a restored dump works', async () => {
    const copy = await server.createDatabase();
    const { database, pool } = await newSite(server);
    await pool.query('DELETE FROM comments');
    await copy.psql(await dumpOf(database));
    const get = (await siteOn(copy, { install: false })).page('SELECT count(*) FROM posts');
    expect([await get(), await get()].at(-1).outcome).toBe('hit');
    await copy.psql('DELETE FROM posts');
    await until(async () => (await get()).body[0].count === '0', 10_000);
  });

  test('install waits for a transaction that holds a table, without holding up others', async () => {
    const database = await blog();
    const [holder, other] = [await connectTo(database.url), await connectTo(database.url)];
    await holder.query('BEGIN; UPDATE posts SET title = title WHERE id = 1');
    const installing = sourceOn(database).install();
    await until(async () => (await rowsOf(other, 'SELECT FROM pg_locks WHERE NOT granted')).length);
    await other.query('UPDATE posts SET title = title WHERE id = 2');
    await holder.query('DELETE FROM comments; COMMIT');
    await installing;
    expect((await status(database)).out).toBe('Tables with triggers: 3. Without: 0. Ignored: 0.\n');
  });

  test('status lists the tables without triggers, and why', async () => {
    const database = await blog('CREATE TABLE session ();');
    expect(await status(database)).toEqual(failure(3, 'not installed.*db.install'));
    await server.asSuperuser(
      `CREATE TABLE theirs (); CREATE TABLE logs (n int) PARTITION BY LIST (n); ALTER TABLE logs OWNER TO app;
      CREATE FOREIGN DATA WRAPPER w; CREATE SERVER s FOREIGN DATA WRAPPER w;
      CREATE FOREIGN TABLE far PARTITION OF logs DEFAULT SERVER s`,
      database.name,
    );
    await sourceOn(database, ['session']).install();
    await database.psql('CREATE TABLE "new\none" (); CREATE INDEX ON posts (title)');

    const { code, out } = await status(database, '--ignore', 'session');
    expect([code, ...out.trimEnd().split('\n')]).toEqual([
      1,
      'Tables with triggers: 3. Without: 3. Ignored: 1.',
      '  public."new\\x0aone": no triggers. Install again.',
      expect.stringMatching(/public.logs: can have no triggers/),
      expect.stringMatching(/public.posts: its name or its keys have changed/),
      '  public.session: ignored.',
      "  public.theirs: no triggers. Install as the table's owner, or ignore it.",
    ]);
    const { tables } = JSON.parse((await status(database, '--json')).out);
    expect(tables).toContainEqual({ name: 'public.users', state: 'watched' });
  });

  test('the command line names what is wrong', async () => {
    expect(await status({ url: '' })).toEqual(failure(2, 'Give --database'));
    expect(await status({ url: 'blog' })).toEqual(failure(2, 'URL is not valid'));
    expect(await status({ url: server.urlOf('none') })).toEqual(failure(1, 'does not exist'));
    expect(await tagstamp(['postgres', 'stats'])).toEqual(
      failure(2, "Did you mean 'postgres status'"),
    );
  });

  test('a role that owns nothing can follow, once it may use the schema', async () => {
    const database = await blog();
    await server.asSuperuser('CREATE ROLE web LOGIN; GRANT SELECT ON posts TO web', database.name);
    const asWeb = { ...database, url: server.urlOf(database.name, 'web') };
    await expect(sourceOn(asWeb).install()).rejects.toThrow(
      /db.install\(\) failed: permission denied.*owns the tables/,
    );
    await sourceOn(database).install();
    await expect(sourceOn(asWeb).install()).rejects.toThrow('GRANT USAGE ON SCHEMA tagstamp');
    await database.psql('GRANT USAGE ON SCHEMA tagstamp TO web');
    expect(await (await siteOn(asWeb)).tagsOf('TABLE posts')).toEqual(['posts']);
  });

  test("a schema tagstamp that is someone else's, or a later release's, is left alone", async () => {
    const theirs = await blog('CREATE SCHEMA tagstamp; CREATE TABLE tagstamp.mine ();');
    await expect(sourceOn(theirs).install()).rejects.toThrow('Rename that schema');
    await sourceOn(theirs).uninstall();
    await theirs.psql('TABLE tagstamp.mine');

    const { db, pool } = await newSite(server);
    await pool.query(
      "CREATE OR REPLACE FUNCTION tagstamp.format() RETURNS int LANGUAGE sql AS 'SELECT 2'",
    );
    expect(db.version).toBeUndefined();
    await expect(db.install()).rejects.toThrow(/format 2.*Upgrade tagstamp/);
  });

  test('without an installation nothing is stored, and an error says what to do', async () => {
    const database = await blog();
    const db = sourceOn(database);
    const cache = closedAfterTest(createCache({ ttl: '1y', sources: [db] }));
    expect(() => createCache({ sources: [db] })).toThrow('belongs to a cache already');
    const [error, connection] = [next(cache, 'error'), await connectTo(database.url)];
    const client = await serve(
      cache.wrap((_req, res) => connection.query('TABLE posts', () => res.end())),
    );
    expect(await outcomes(client, '/')).toEqual(['untracked-sql', 'untracked-sql']);
    expect((await error).message).toMatch(/cannot follow PostgreSQL.*Call db.install\(\)/);
  });
});
