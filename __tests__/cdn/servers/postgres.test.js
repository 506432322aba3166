// A write in psql takes a page from Varnish, with no tag and no request to the application.
const express = require('express');
const pg = require('pg');
const { createCache } = require('tagstamp');
const { varnish } = require('tagstamp/cdn');
const { postgres } = require('tagstamp/postgres');
const { untilQuiet, valuesOf } = require('../../support/cdn/state');
const { isEdgeHit, startVarnish } = require('../../support/cdn/varnish');
const { clientOf, serve } = require('../../support/http');
const { afterTest } = require('../../support/jest/cleanup');
const { closedAfterTest } = require('../../support/matrix');
const { describePostgres, newBlog, poolFor, usePostgres } = require('../../support/postgres/site');
const { record, until } = require('../../support/sync');

describePostgres('behind Varnish', () => {
  const server = usePostgres();

  async function blog(ttl = 'auto') {
    const database = await newBlog(server, 'INSERT INTO posts SELECT generate_series(3, 900), 2;');
    const app = express();
    const edge = await startVarnish((await serve(app)).port);
    afterTest(edge.stop);
    const db = postgres(pg, { connection: database.url });
    const cdn = varnish({ urls: [edge.url] });
    const cache = closedAfterTest(createCache({ ttl, sources: [db], cdn, cdnTtl: '1d' }));
    const errors = record(cache, 'error');
    await db.install();

    const pool = poolFor(database.url);
    const titleOf = async (id) =>
      (await pool.query('SELECT title FROM posts WHERE id = $1', [id])).rows[0]?.title;
    app.use('/guarded', async (_req, res, next) =>
      (await titleOf(2)) ? next() : res.sendStatus(403),
    );
    app.use(cache.express());
    app.get('/guarded', async (_req, res) => res.json([await titleOf(1)]));
    app.get('/posts/:id', async (req, res) => res.json([await titleOf(req.params.id)]));
    app.get('/archive', async (_req, res) => {
      const titles = [];
      for (let id = 1; id <= 450; id++) titles.push(await titleOf(id));
      res.json(titles.filter(Boolean));
    });
    await untilQuiet(cache);

    const get = clientOf(edge.port).raw;
    const fill = (path) => until(async () => isEdgeHit(await get(path)));
    const untilShown = (path, text) =>
      until(async () => (await get(path)).text.includes(text), 20_000);
    return { cache, database, errors, get, fill, untilShown };
  }

  test('an UPDATE in psql purges the page of its row, and no other', async () => {
    const { cache, database, errors, get, fill, untilShown } = await blog();
    for (const path of ['/posts/1', '/posts/2']) await fill(path);
    await database.psql("UPDATE posts SET title = 'new' WHERE id = 1");
    await untilShown('/posts/1', 'new');
    await untilQuiet(cache);
    expect(isEdgeHit(await get('/posts/2'))).toBe(true);
    expect(errors).toEqual([]);
  });

  test.each(['auto', '1y'])(
    "a change to what a guard has read purges it, with ttl '%s'",
    async (ttl) => {
      const { database, fill, untilShown } = await blog(ttl);
      await fill('/guarded');
      await database.psql('UPDATE posts SET title = NULL WHERE id = 2');
      expect(await untilShown('/guarded', 'Forbidden')).toBe(true);
    },
  );

  test("a page with too many tags for a header goes by its table's", async () => {
    const { cache, database, get, fill, untilShown } = await blog();
    await fill('/archive');
    await database.psql("UPDATE posts SET title = 'new' WHERE id = 400");
    await untilShown('/archive', 'new');

    await untilQuiet(cache);
    await fill('/archive');
    await cache.invalidate('pg:public.posts:id=7');
    expect(await until(async () => !isEdgeHit(await get('/archive')))).toBe(true);
  });

  test.each(['TRUNCATE posts CASCADE', 'ALTER TABLE posts ALTER title TYPE text USING NULL'])(
    '%s purges it',
    async (sql) => {
      const { database, fill, untilShown } = await blog();
      await fill('/posts/1');
      await database.psql(sql);
      expect(await untilShown('/posts/1', 'null')).toBe(true);
    },
  );

  test('everything is purged if the source stays behind', async () => {
    const { cache, database, errors, fill, untilShown } = await blog();
    await fill('/posts/1');
    await database.psql("DROP SCHEMA tagstamp CASCADE; UPDATE posts SET title = 'new'");
    await untilShown('/posts/1', 'new');
    expect(errors.map((it) => it.message)).toContainEqual(
      expect.stringContaining('purged as a whole, because the postgres source is behind'),
    );
    expect(valuesOf(cache, 'cdn_up')).toEqual([0]);
  });
});
