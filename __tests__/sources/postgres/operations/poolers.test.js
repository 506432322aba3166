// PgBouncer in transaction mode, a streaming replica, and Pgpool-II before the two.
const { afterTest } = require('../../../support/jest/cleanup');
const { startPgBouncer, startPgpool } = require('../../../support/postgres/poolers');
const { PostgresServer } = require('../../../support/postgres/server');
const {
  connectTo,
  describePoolers,
  describePostgres,
  newBlog,
  poolFor,
  rowsOf,
  siteOn,
  untilHit,
  untilShown,
  usePostgres,
} = require('../../../support/postgres/site');
const { record, times, until } = require('../../../support/sync');

const TITLE = 'SELECT title FROM posts WHERE id = 1';
const retitle = (title) => `UPDATE posts SET title = '${title}' WHERE id = 1`;

describePostgres('PostgreSQL', () => {
  const server = usePostgres();

  function stoppedAfterTest(running) {
    afterTest(() => running.stop());
    return running;
  }

  describePoolers('behind PgBouncer, through which psql has run', () => {
    test.each([
      ['an UPDATE', retitle],
      ['a function', (title) => `SELECT retitle('${title}')`],
      ['a WITH', (title) => `WITH changed AS (${retitle(title)}) SELECT 1`],
    ])('a page is fresh at once after %s', async (_kind, sqlFor) => {
      const database = await newBlog(
        server,
        "CREATE FUNCTION retitle(text) RETURNS void LANGUAGE sql AS 'UPDATE posts SET title = $1';",
      );
      const url = stoppedAfterTest(await startPgBouncer(server, 1)).urlOf(database.name);
      const { page, pool } = await siteOn(database, { pool: { connectionString: url } });
      const get = page(TITLE);
      await pool.query('SELECT 1');
      await server.run('psql', ['-Xc', 'SELECT 1', url]);
      expect(await rowsOf(pool, 'SHOW application_name')).toEqual([{ application_name: 'psql' }]);

      for (let count = 0; count < 10; count++) {
        await get();
        await pool.query(sqlFor(count));
        expect((await get()).body).toEqual([{ title: String(count) }]);
      }
    });

    test('the source itself installs and follows there, and leaves no setting behind', async () => {
      const direct = await newBlog(server);
      const url = stoppedAfterTest(await startPgBouncer(server, 1)).urlOf(direct.name);
      const { page, pool, errors } = await siteOn({ ...direct, url });
      const get = page(TITLE);
      await untilHit(get);
      await direct.psql(retitle('new'));
      await untilShown(get, 'new');
      const changed =
        "SELECT name FROM pg_settings WHERE source = 'session' AND name !~ '^(application|transaction)_'";
      expect([await rowsOf(pool, changed), errors]).toEqual([[], []]);
    });
  });

  test('a write that brings no notice is fresh at once, and one to an ignored table costs no poll', async () => {
    const database = await newBlog(server, 'CREATE TABLE session (n int);');
    const { page, store } = await siteOn(database, { ignore: ['session'] });
    const [get, writer] = [
      page(TITLE),
      await connectTo(database.url, { application_name: 'psql' }),
    ];
    for (const [count, steps] of [[retitle(0)], ['BEGIN', retitle(1), 'COMMIT']].entries()) {
      await untilHit(get);
      for (const sql of steps) await writer.query(sql);
      expect((await get()).body).toEqual([{ title: String(count) }]);
    }

    // From now on a poll hangs, and so would a write that waited for one.
    const hung = new Promise((resolve) => afterTest(resolve));
    store.invalidate = jest.fn(() => hung);
    await database.psql(retitle('held'));
    await until(() => store.invalidate.mock.calls.length > 0);
    const order = [];
    const tracked = (await connectTo(database.url, { application_name: 'psql' })).query(retitle(2));
    const ended = tracked.then(() => order.push('posts'));
    await until(async () => (await database.psql(TITLE)).stdout === '2\n');
    await writer.query('INSERT INTO session VALUES (1)').then(() => order.push('session'));
    await ended;
    expect(order).toEqual(['session', 'posts']);
  });

  describe('with a replica', () => {
    async function withReplica() {
      const database = await newBlog(server);
      await (await siteOn(database)).cache.close();
      const replica = stoppedAfterTest(await new PostgresServer().start({ primary: server }));
      const replay = (verb) => replica.asSuperuser(`SELECT pg_wal_replay_${verb}()`);
      return { database, replica, replay };
    }

    test.each([
      ['psql', ({ database }) => database.psql(retitle('new'))],
      ['the application', ({ pool }) => pool.query(retitle('new'))],
    ])(
      'that is further behind than lag after a write of %s, the old page is not kept',
      async (_writer, write) => {
        const { database, replica, replay } = await withReplica();
        const site = await siteOn(database, { lag: '100ms' });
        const pool = poolFor(replica.urlOf(database.name));
        const get = site.page(() => rowsOf(pool, TITLE));
        await untilHit(get);
        await replay('pause');
        await write(site);
        await until(async () => (await get()).outcome === 'untracked-sql', 10_000);
        expect(site.errors[0].message).toContain('further behind than the option lag');

        await replay('resume');
        await untilShown(get, 'new');
        expect((await untilHit(get)).body).toEqual([{ title: 'new' }]);
      },
    );

    describePoolers('behind a pooler', () => {
      test.each([
        ['with a free child', 2],
        ['without one', 8],
      ])('what Pgpool-II reads there is not kept, %s', async (_state, max) => {
        const { database, replica, replay } = await withReplica();
        const url = stoppedAfterTest(await startPgpool(server, replica)).urlOf(database.name);
        const site = await siteOn(database, {
          pool: { connectionString: url, max, idleTimeoutMillis: 0 },
        });
        const clients = await Promise.all(times(max, () => site.pool.connect()));
        for (const client of clients) client.release();
        const get = site.page(TITLE);
        await replay('pause');
        await site.pool.query(retitle('new'));
        expect((await get()).body).toEqual([{ title: 'one' }]);
        await replay('resume');
        await untilShown(get, 'new');
        await until(
          async () => (await get()).outcome !== 'untracked-sql' || site.errors.length > 0,
          20_000,
        );
        expect(site.errors).toMatchObject([{ message: expect.stringContaining('Pgpool-II') }]);
      });

      test("PgBouncer's reads of the primary are still stored", async () => {
        const { database } = await withReplica();
        const url = stoppedAfterTest(await startPgBouncer(server, 2)).urlOf(database.name);
        const site = await siteOn(database, { pool: { connectionString: url } });
        const invalidations = record(site.cache, 'invalidate');
        await untilHit(site.page(TITLE));
        expect([invalidations, site.errors]).toEqual([[], []]);
      });
    });
  });
});
