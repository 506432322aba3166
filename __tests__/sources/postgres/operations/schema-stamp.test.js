// The cheap test for an unchanged schema, which rests on what a backend remembers.
const { hasSameRelations } = require('../../../../dist/sources/postgres/database/schema-stamp-sql');
const { afterTest } = require('../../../support/jest/cleanup');
const { startPgBouncer } = require('../../../support/postgres/poolers');
const {
  connectTo,
  describePoolers,
  describePostgres,
  newBlog,
  rowsOf,
  siteOn,
  untilHit,
  untilShown,
  usePostgres,
} = require('../../../support/postgres/site');
const { until } = require('../../../support/sync');

const RENAME = 'ALTER TABLE posts RENAME title TO heading';

describePostgres('PostgreSQL', () => {
  const server = usePostgres({ autovacuum: 'off' });

  /** A cached page of a site whose backend has been asked before. */
  async function settled(database) {
    const { db, page } = await siteOn(database);
    const get = page('SELECT * FROM posts WHERE id = 1');
    await db.install();
    await untilHit(get);
    return get;
  }

  test('a backend tells of each change of a relation once, and of no write', async () => {
    const database = await newBlog(server, 'CREATE VIEW titles AS SELECT 1 AS id;');
    const client = await connectTo(database.url);
    const isSame = async () => (await rowsOf(client, `SELECT ${hasSameRelations(7)} AS it`))[0].it;
    expect([await isSame(), await isSame()]).toEqual([false, true]);
    await database.psql("UPDATE posts SET title = 'new'");
    expect(await isSame()).toBe(true);

    for (const sql of [
      RENAME,
      'ALTER TABLE posts DROP heading',
      'ALTER TABLE posts DISABLE TRIGGER ALL',
      'ALTER TABLE posts ENABLE ROW LEVEL SECURITY',
      'GRANT SELECT (id) ON posts TO PUBLIC',
      'CREATE OR REPLACE VIEW titles AS SELECT 2 AS id',
      'CREATE TABLE bare ()',
      'DROP TABLE bare',
      'CREATE TYPE pair AS (a int)',
      'ALTER TYPE pair RENAME ATTRIBUTE a TO b',
    ]) {
      await database.psql(sql, 'postgres');
      expect([sql, await isSame(), await isSame()]).toEqual([sql, false, true]);
    }
  });

  test("another writer's change of a column is noticed without track_counts", async () => {
    const database = await newBlog(server);
    await server.asSuperuser(`ALTER DATABASE ${database.name} SET track_counts = off`);
    const get = await settled(database);
    await database.psql(RENAME);
    expect(await untilShown(get, 'heading')).toBe(true);
  });

  test('it is noticed if the poll that hears of it fails', async () => {
    const database = await newBlog(server);
    const get = await settled(database);
    const migration = await connectTo(database.url);
    await migration.query('BEGIN; LOCK tagstamp.state');
    await database.psql(RENAME);
    const state = () =>
      database.psql(
        "SELECT state_change FROM pg_stat_activity WHERE application_name = 'tagstamp'",
      );
    const polls = new Set();
    await until(async () => polls.add((await state()).stdout).size > 8);
    await migration.query('COMMIT');
    expect((await untilHit(get)).body).toEqual([{ id: 1, author: 1, heading: 'one' }]);
  });

  describePoolers('behind PgBouncer', () => {
    test('it is noticed by two sources that share a backend', async () => {
      const database = await newBlog(server);
      const bouncer = await startPgBouncer(server, 1);
      afterTest(() => bouncer.stop());
      const pooled = { ...database, url: bouncer.urlOf(database.name) };
      const pages = [await settled(pooled), await settled(pooled)];
      await database.psql(RENAME);
      for (const get of pages) expect(await untilShown(get, 'heading')).toBe(true);
    });
  });
});
