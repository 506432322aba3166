// A request passes two caches, and the inner one has the source.
const pg = require('pg');
const { createCache } = require('tagstamp');
const { postgres } = require('tagstamp/postgres');
const { closedAfterTest } = require('../../support/matrix');
const { BLOG, describePostgres, siteOn, usePostgres } = require('../../support/postgres/site');
const { until } = require('../../support/sync');

describePostgres('PostgreSQL', () => {
  const server = usePostgres();

  test.each([
    ['is ambient', () => ({ ambient: true })],
    [
      'has a source that ignores the table',
      (connection) => ({ sources: [postgres(pg, { connection, ignore: ['posts'] })] }),
    ],
  ])('a page is fresh after a write if the outer cache %s', async (_kind, optionsFor) => {
    const database = await server.createDatabase();
    await database.psql(BLOG);
    const options = optionsFor(database.url);
    const outer = closedAfterTest(createCache({ ttl: '1y', ...options })).on('error', () => {});
    const { page, pool } = await siteOn(database, { upstream: [outer.express()] });
    await until(() => (options.sources ?? []).every(({ version }) => version));
    const get = page('SELECT title FROM posts WHERE id = 1');
    expect([await get(), await get()].at(-1).outcome).toBe('hit');
    await pool.query("UPDATE posts SET title = 'new'");
    expect((await get()).body).toEqual([{ title: 'new' }]);
  });
});
