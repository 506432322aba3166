// Runs the snippets about PostgreSQL in the README and the manual.
const express = require('express');
const { createCache } = require('tagstamp');
const { postgres } = require('tagstamp/postgres');
const { outcome, serve } = require('../../support/http');
const { afterTest } = require('../../support/jest/cleanup');
const { closedAfterTest } = require('../../support/matrix');
const { BLOG, describePostgres, poolFor, usePostgres } = require('../../support/postgres/site');
const { runSnippet, snippetsIn } = require('../../support/snippets');
const { until } = require('../../support/sync');
const { pg, prismaClasses } = require('./orms/orms');

describePostgres('the snippet', () => {
  const server = usePostgres();
  const [readme] = snippetsIn('README.md').filter((code) => code.includes('db.install()'));
  const [setUp, withPrisma, ...others] = snippetsIn('docs/postgres.md');

  /** Runs the code on a new database. Returns the `app`, and what `names` hold by then. */
  async function run(code, names) {
    const database = await server.createDatabase();
    await database.psql(BLOG);
    const library = { createCache: (options) => closedAfterTest(createCache(options)), postgres };
    const { url } = database;
    const scope = {
      ...{ ...library, ...prismaClasses(), pg, url, app: express() },
      require: (name) => (name === 'pg' ? pg : library),
      process: { env: { DATABASE_URL: url } },
    };
    return runSnippet(`${code}; return { app, url, ${names} };`, scope);
  }

  async function expectFreshAfter(write, app, read) {
    const client = await serve(app.get('/', async (_req, res) => res.send(await read())));
    await until(async () => outcome(await client.raw('/')) === 'hit', 10_000);
    await write();
    expect((await client.raw('/')).text).toBe('new');
  }

  test.each([
    ['of the README', `${readme}; app.use(cache.express())`],
    ['that sets the source up', setUp],
  ])('%s caches a page until its row changes', async (_name, code) => {
    const { app, url } = await run(code, '');
    const pool = poolFor(url, {}, pg);
    await expectFreshAfter(
      () => pool.query("UPDATE posts SET title = 'new' WHERE id = 1"),
      app,
      async () => (await pool.query('SELECT title FROM posts WHERE id = 1')).rows[0].title,
    );
  });

  test('for Prisma does too, and is the last', async () => {
    const { app, prisma } = await run(setUp + withPrisma, 'prisma');
    afterTest(() => prisma.$disconnect());
    const where = { id: 1 };
    await expectFreshAfter(
      () => prisma.post.update({ where, data: { title: 'new' } }),
      app,
      async () => (await prisma.post.findUnique({ where })).title,
    );
    expect(others).toEqual([]);
  });
});
