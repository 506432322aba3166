// Dumps, restores, copies of a database, and tools that drop what they do not know.
const { writeFileSync } = require('node:fs');
const path = require('node:path');
const { redisStore } = require('tagstamp/redis');
const {
  connectTo,
  describePostgres,
  newBlog,
  siteOn,
  untilHit,
  untilShown,
  usePostgres,
} = require('../../../support/postgres/site');
const { describeRedis, ownOptions, startRedis } = require('../../../support/redis/hooks');
const { until } = require('../../../support/sync');

const TITLE = 'SELECT title FROM posts WHERE id = 1';
const retitle = (title) => `UPDATE posts SET title = '${title}' WHERE id = 1;`;

describePostgres('PostgreSQL', () => {
  const server = usePostgres({ max_prepared_transactions: 2 });

  async function dump({ url, name }, ...args) {
    const file = path.join(server.dir, `${name}.dump`);
    await server.run('pg_dump', ['-Fc', '-f', file, ...args, url]);
    return (target, ...more) =>
      server.run('pg_restore', ['--exit-on-error', '-d', target.url, ...more, file]);
  }

  /** A site whose first title is cached. `follows()` shows that it hits, and then sees a write. */
  async function cached(database, options) {
    const site = await siteOn(database, options);
    const get = site.page(TITLE);
    await untilHit(get);
    async function follows() {
      await untilHit(get);
      await database.psql(retitle('later'));
      return untilShown(get, 'later');
    }
    return { ...site, get, follows };
  }

  test.each([
    ['another database', false],
    ['the same database', true],
  ])('the data of %s can be restored into an installed one', async (_source, isSame) => {
    const source = await newBlog(server);
    const target = isSame ? source : await newBlog(server);
    if (!isSame) await siteOn(source);
    const { get, follows } = await cached(target);
    await source.psql(retitle('dumped'));
    const restore = await dump(source, '--data-only');
    await target.psql('TRUNCATE users CASCADE');
    await restore(target, '--single-transaction');
    await untilShown(get, 'dumped');
    expect(await follows()).toBe(true);
  });

  test('a whole dump can be restored over a database that a cache follows', async () => {
    const database = await newBlog(server);
    const { get, follows } = await cached(database);
    const restore = await dump(database);
    await database.psql(retitle('lost'));
    await untilShown(get, 'lost');
    await restore(database, '--clean', '--if-exists');
    await untilShown(get, 'one');
    expect(await follows()).toBe(true);
  });

  test('one table can be restored elsewhere without its triggers, as the manual says', async () => {
    const [source, target] = [await newBlog(server), await server.createDatabase()];
    await siteOn(source);
    const restore = await dump(source, '-t', 'users');
    const { stdout } = await server.run('pg_restore', [
      '-l',
      path.join(server.dir, `${source.name}.dump`),
    ]);
    const list = path.join(server.dir, 'list');
    writeFileSync(list, stdout.replace(/^.* TRIGGER .* tagstamp_.*\n/gm, ''));
    await restore(target, '-L', list);
    expect((await target.psql('SELECT count(*) FROM users')).stdout).toBe('2\n');
  });

  describe('after a database is made anew from a copy of itself', () => {
    async function withCopy(options) {
      const database = await newBlog(server);
      await (await siteOn(database, options())).cache.close();
      await server.asSuperuser(`CREATE DATABASE golden_${database.name} TEMPLATE ${database.name}`);
      await database.psql(retitle('dropped'));
      async function reset() {
        await server.asSuperuser(`DROP DATABASE ${database.name} WITH (FORCE)`);
        await server.asSuperuser(
          `CREATE DATABASE ${database.name} TEMPLATE golden_${database.name} OWNER app`,
        );
      }
      return { ...(await cached(database, options())), reset };
    }

    test("a running process drops the old one's pages", async () => {
      const { get, reset } = await withCopy(() => ({}));
      await reset();
      expect(await untilShown(get, 'one')).toBe(true);
    });

    describeRedis('on Redis', () => {
      test('so does one that starts afterwards', async () => {
        const [redis, settings] = [await startRedis(), ownOptions()];
        // The key has the host, and so the port.
        const upstream = [
          (req, _res, next) =>
            void [req.rawHeaders.fill('Host'), (req.headers.host = 'blog'), next()],
        ];
        const options = () => ({ store: redisStore(redis.url, settings), upstream });
        const { cache, database, reset } = await withCopy(options);
        await cache.close();
        await reset();
        expect((await (await siteOn(database, options())).page(TITLE)()).body).toEqual([
          { title: 'one' },
        ]);
      });
    });
  });

  test.each([
    ['its tables', 'DROP TABLE tagstamp.outbox, tagstamp.state CASCADE'],
    ['the outbox', 'DROP TABLE tagstamp.outbox'],
    ['a function', 'DROP FUNCTION tagstamp.changes'],
    ['the function that tells the format', 'DROP FUNCTION tagstamp.format'],
    ['all that is in it', 'DROP SCHEMA tagstamp CASCADE; CREATE SCHEMA tagstamp'],
  ])('install repairs the schema after a tool has dropped %s', async (_what, sql) => {
    const database = await newBlog(server);
    const { db, get, follows } = await cached(database);
    await database.psql(`${sql}; ${retitle('meanwhile')}`);
    await db.install();
    expect((await get()).body).toEqual([{ title: 'meanwhile' }]);
    expect(await follows()).toBe(true);
  });

  test('a write that finds no outbox is seen if it commits after the repair', async () => {
    const database = await newBlog(server);
    const { db, get } = await cached(database);
    await database.psql('DROP TABLE tagstamp.outbox');
    const writer = await connectTo(database.url);
    await writer.query(`BEGIN; ${retitle('new')}`);
    await db.install();
    await untilHit(get);
    await writer.query('COMMIT');
    expect(await untilShown(get, 'new')).toBe(true);
  });

  test('a prepared transaction is seen if it is committed after a crash', async () => {
    const database = await newBlog(server);
    const { db, get } = await cached(database);
    await database.psql(`BEGIN; ${retitle('new')} PREPARE TRANSACTION 'p'`);
    await server.kill();
    await until(() => !db.version);
    await server.revive();
    expect((await untilHit(get)).body).toEqual([{ title: 'one' }]);
    await database.psql("COMMIT PREPARED 'p'");
    await untilShown(get, 'new');
    await untilHit(get);
  });
});
