// Memos and nested pages take their tags from the source too.
const fastify = require('fastify');
const pg = require('pg');
const { createCache } = require('tagstamp');
const { postgres } = require('tagstamp/postgres');
const { closedAfterTest } = require('../../support/matrix');
const {
  connectTo,
  describePostgres,
  newBlog,
  poolFor,
  rowsOf,
  siteOn,
  untilHit,
  usePostgres,
} = require('../../support/postgres/site');
const { until } = require('../../support/sync');

jest.mock('light-my-request', () => globalThis.requireOutsideSandbox('light-my-request'));

const TITLE = 'SELECT title FROM posts WHERE id = $1';
const retitle = (id) => `UPDATE posts SET title = 'new' WHERE id = ${id}`;

describePostgres('PostgreSQL', () => {
  const server = usePostgres();

  test('a memo lasts until its row changes, and so does a page that has had it as a hit', async () => {
    const { cache, page, pool } = await siteOn(await newBlog(server));
    const read = jest.fn(async (id) => (await rowsOf(pool, TITLE, [id]))[0].title);
    const title = cache.memo('title', read);
    await title(1);
    const get = page(() => title(1));
    await untilHit(get);
    await pool.query(retitle(2));
    expect([await title(1), read.mock.calls.length]).toEqual(['one', 1]);
    await pool.query(retitle(1));
    expect([(await get()).body, await title(1)]).toEqual(['new', 'new']);
  });

  test('one that the source cannot follow is not stored, nor is its page', async () => {
    const { cache, errors, page, pool } = await siteOn(await newBlog(server));
    const draw = cache.memo('draw', () => rowsOf(pool, 'SELECT random()'));
    expect(await draw()).not.toEqual(await draw());
    expect((await page(() => draw())()).outcome).toBe('untracked-sql');
    expect(errors).toMatchObject([{ message: expect.stringContaining('random') }]);
  });

  test.each(['hit', 'miss'])('a page made from app.inject() is fresh after a %s', async (kind) => {
    const { url } = await newBlog(server);
    const [db, pool, app] = [postgres(pg, { connection: url }), poolFor(url), fastify()];
    await app.register(closedAfterTest(createCache({ ttl: '1y', sources: [db] })).fastify());
    await db.install();
    app.get('/api', async () => (await rowsOf(pool, TITLE, [1]))[0].title);
    app.get('/page', async () => (await app.inject('/api')).body);
    if (kind === 'hit') await app.inject('/api');
    await until(async () => (await app.inject('/page')).headers['cache-status'].includes('hit'));
    await pool.query(retitle(1));
    expect((await app.inject('/page')).body).toBe('new');
  });

  test('a snapshot that was taken while no cache was open is noticed', async () => {
    const database = await newBlog(server);
    const first = await siteOn(database);
    const client = await connectTo(database.url);
    await first.page(() => rowsOf(client, TITLE, [1]))();
    await first.cache.close();
    await client.query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
    const { page } = await siteOn(database);
    expect((await page(() => rowsOf(client, TITLE, [1]))()).outcome).toBe('untracked-sql');
  });
});
