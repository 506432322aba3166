// The source comes back under load, says when it is off, and rests when it is not needed.
const { serveScript } = require('../../../support/fleet');
const { outcome } = require('../../../support/http');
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
  usePostgres,
} = require('../../../support/postgres/site');
const { relayTo } = require('../../../support/redis/relay');
const { next, times, until } = require('../../../support/sync');

const TITLE = 'SELECT title FROM posts WHERE id = 1';
const [CLIENTS, PAGES] = [100, 60];

const stateOf = (cache) => /source_state.*state="(\w+)"} 1/.exec(cache.metrics())[1];
const isUp = (cache) =>
  /^tagstamp_source_up{source="postgres",index="0"} 1$/m.test(cache.metrics());

describePostgres('PostgreSQL', () => {
  const server = usePostgres({ max_connections: 150 });

  /** Counts the renderings that it takes until every client has had ten hits in a row. */
  async function renderingsUntilWarm(client) {
    let renderings = 0;
    async function visit(number) {
      for (let hits = 0; hits < 10 && renderings < 4 * PAGES; number += 7) {
        const found = outcome(await client.raw(`/${number % PAGES}`));
        hits = found === 'hit' ? hits + 1 : 0;
        renderings += found !== 'hit' && found !== 'collapsed';
      }
    }
    await Promise.all(times(CLIENTS, visit));
    return renderings;
  }

  async function expectRecovery(env, urlOf = (database) => database.url) {
    const database = await newBlog(server);
    await (await siteOn(database)).cache.close();
    const client = await serveScript('programs/busy-blog', {
      DATABASE_URL: urlOf(database),
      ...env,
    });
    expect(await renderingsUntilWarm(client)).toBeLessThan(3 * PAGES);
    const [, renderings] = await Promise.all([client.raw('/stall'), renderingsUntilWarm(client)]);
    expect(renderings).toBeLessThan(PAGES);
  }

  test(
    'a busy process warms up from a cold start, and keeps its pages through a stall',
    () => expectRecovery({ CPU_TIME: 60, QUERY_TIME: 0 }),
    120_000,
  );

  describePoolers('behind PgBouncer', () => {
    test('so does one whose polls queue behind its queries', async () => {
      const pooler = await startPgBouncer(server, 4);
      afterTest(() => pooler.stop());
      await expectRecovery({ CPU_TIME: 0, QUERY_TIME: 100 }, ({ name }) => pooler.urlOf(name));
    }, 120_000);
  });

  test('a poll that hangs is reported and is a metric, and requests are answered meanwhile', async () => {
    const database = await newBlog(server);
    const relay = await relayTo(server);
    const url = database.url.replace(server.port, relay.port);
    const { cache, client, page } = await siteOn(
      { ...database, url },
      { pool: { connectionString: database.url } },
    );
    const get = page(TITLE);
    await untilHit(get);
    expect([stateOf(cache), isUp(cache)]).toEqual(['following', true]);

    const error = next(cache, 'error');
    relay.hold();
    await database.psql("UPDATE posts SET title = 'new'");
    await until(() => stateOf(cache) === 'late');
    expect([(await client.raw('/1')).text, isUp(cache)]).toEqual(['[{"title":"new"}]', false]);
    expect(await error).toMatchObject({
      code: 'TAGSTAMP_SOURCE_FAILED',
      message: expect.stringMatching(/take more than a second/),
    });

    relay.restore();
    await untilHit(get);
    relay.cut();
    await until(() => stateOf(cache) === 'failing');
  });

  test('close() ends a connection that has gone silent', async () => {
    const database = await newBlog(server);
    const relay = await relayTo(server);
    const { cache } = await siteOn({
      ...database,
      url: database.url.replace(server.port, relay.port),
    });
    relay.hold();
    await cache.close();
    expect(stateOf(cache)).toBe('closed');
  });

  test('requests stop waiting for polls that stay slow without them', async () => {
    const database = await newBlog(server);
    const { client, page } = await siteOn(database);
    await untilHit(page(TITLE));
    await database.psql(`CREATE OR REPLACE FUNCTION tagstamp.format() RETURNS integer LANGUAGE plpgsql
      AS 'BEGIN PERFORM pg_sleep(1.2); RETURN 1; END'`);
    const isMiss = async () => outcome(await client.raw('/1')) !== 'hit';
    let inARow = 0;
    await until(async () => (inARow = (await isMiss()) ? inARow + 1 : 0) === 100, 25_000);
    expect((await client.raw('/1')).text).toBe('[{"title":"one"}]');
  });

  describe('a minute after the last request', () => {
    async function untilDisconnected({ url }) {
      const observer = await connectTo(url);
      const ours =
        "SELECT FROM pg_stat_activity WHERE application_name = 'tagstamp' AND datname = current_database()";
      await until(async () => (await rowsOf(observer, ours)).length === 0, 10_000);
    }

    async function idleSite(prepare = () => {}) {
      const database = await newBlog(server);
      const site = await siteOn(database);
      const [first, second] = [1, 2].map((id) =>
        site.page(`SELECT title FROM posts WHERE id = ${id}`),
      );
      for (const get of [first, second]) await untilHit(get);
      await prepare(site);
      const now = performance.now.bind(performance);
      jest.spyOn(performance, 'now').mockImplementation(() => now() + 60_000);
      return site;
    }

    test('the source has no connection, and the next request is fresh, or a hit', async () => {
      const { cache, client, database, errors } = await idleSite();
      await untilDisconnected(database);
      await database.psql("UPDATE posts SET title = 'new' WHERE id = 1");
      expect([stateOf(cache), isUp(cache)]).toEqual(['idle', true]);

      const [first, second] = await Promise.all([client.raw('/1'), client.raw('/2')]);
      expect([first.text, outcome(second), errors]).toEqual(['[{"title":"new"}]', 'hit', []]);
    });

    test('a source that has failed stays down', async () => {
      const site = await idleSite(async ({ cache, db }) => {
        await db.uninstall();
        await until(() => stateOf(cache) === 'failing');
      });
      await untilDisconnected(site.database);
      expect([stateOf(site.cache), isUp(site.cache)]).toEqual(['failing', false]);
    });

    test('a table that got its triggers meanwhile is not reported', async () => {
      const { client, database, errors, page } = await idleSite();
      await untilDisconnected(database);
      await database.psql('CREATE TABLE fresh (id int)');
      await (await siteOn(database)).cache.close();
      const get = page('TABLE fresh');
      await client.raw('/3');
      await untilHit(get);
      expect(errors).toEqual([]);
    });

    test.each(['before', 'after'])(
      'a listener for invalidate from %s still hears of a write',
      async (when) => {
        let event;
        const listen = ({ cache }) => void (event = next(cache, 'invalidate'));
        const site = await idleSite(when === 'before' ? listen : undefined);
        if (when === 'after')
          await until(() => stateOf(site.cache) === 'idle').then(() => listen(site));
        await site.database.psql(
          "SELECT pg_sleep(0.6); UPDATE posts SET title = 'new' WHERE id = 1",
        );
        expect((await event).tags).toContain('pg:public.posts:id=1');
      },
    );
  });
});
