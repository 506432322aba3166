// A deploy: a released process and one of today's share a Redis and a PostgreSQL.
// `npm run test:released` runs this.
const { outcome } = require('../support/http');
const { BLOG, describePostgres, usePostgres } = require('../support/postgres/site');
const { ownOptions, useRedis } = require('../support/redis/hooks');
const { until } = require('../support/sync');
const { ORDERS, startAs } = require('./processes');

const RETITLE = "UPDATE posts SET title = 'changed' WHERE id = 1";
const PAGES = ['/posts/1', '/posts/2', '/shells/1', '/shells/2'];

/** Pages, and what they show after `RETITLE`. */
const FINE = Object.entries({
  "SELECT id FROM posts WHERE title = 'changed'": [{ id: 1 }],
  "SELECT count(*)::int FROM posts WHERE title > 'd'": [{ count: 1 }],
  'SELECT id, title FROM posts ORDER BY id LIMIT 1': [{ id: 1, title: 'changed' }],
}).map(([sql, rows]) => [`/query?${new URLSearchParams({ sql })}`, rows]);

describePostgres('on one Redis and one PostgreSQL', () => {
  const [redis, server] = [useRedis(), usePostgres()];

  /** `start(name)` stands for a new process, which installs as an application does at start-up. */
  async function deployment() {
    const database = await server.createDatabase();
    await database.psql(BLOG);
    const env = { PREFIX: ownOptions().prefix, REDIS_URL: redis.url, DATABASE_URL: database.url };

    async function start(name, { installs = true } = {}) {
      const app = await startAs(name, 'postgres-app', env);
      const install = async () => expect((await app.get('/install')).status).toBe(200);
      if (installs) await install();
      // A busy machine can hold a poll up for so long that nothing is served.
      const following = () => until(async () => (await app.state()).isFollowing);

      /** Such as `'hit old one bob'`: who has rendered it, the title, and a shell's visitor. */
      async function read(url) {
        await following();
        const res = await app.get(url, { 'X-Name': 'bob' });
        return `${outcome(res) === 'hit' ? 'hit' : 'rendered'} ${res.text}`;
      }
      async function storeAll() {
        for (const url of PAGES) await following().then(() => app.store(url, { 'X-Name': 'ann' }));
      }
      async function readAll() {
        const pages = [];
        for (const url of PAGES) pages.push(await read(url));
        return pages;
      }
      const run = (sql) => app.get(`/run?${new URLSearchParams({ sql })}`);
      const store = (url) => following().then(() => app.store(url));
      return { install, read, store, readAll, run, storeAll, close: () => app.get('/close') };
    }
    return { database, start };
  }

  /** What `readAll` gives once post 1 has changed. */
  const afterRetitle = (renderer, reader) => [
    `rendered ${reader} changed`,
    `hit ${renderer} two`,
    `rendered ${reader} changed bob`,
    `hit ${renderer} two bob`,
  ];

  test('released triggers keep their precision until the next installation, which a rollback leaves', async () => {
    const { start } = await deployment();
    await (await start('old')).close();
    const { install, read, run, store } = await start('new', { installs: false });
    const [url] = FINE[2];
    async function afterOtherEdit() {
      await store(url);
      await run("UPDATE posts SET title = title || '!' WHERE id = 2");
      return (await read(url)).split(' ')[0];
    }
    expect(await afterOtherEdit()).toBe('rendered');
    await install();
    await (await start('old')).close();
    expect(await afterOtherEdit()).toBe('hit');
  });

  describe.each(ORDERS)('the %s process has installed, and then the %s one', (first, second) => {
    test("the second keeps the first's entries, but for what was written while neither ran", async () => {
      const { database, start } = await deployment();
      const earlier = await start(first);
      await earlier.storeAll();
      await earlier.close();
      await database.psql(RETITLE);
      // Today's installation would replace the released triggers, which drops all entries.
      const { readAll } = await start(second, { installs: second === 'old' });
      expect(await readAll()).toEqual(afterRetitle(first, second));
    });

    test('the second follows writes and the schema without installing', async () => {
      const { database, start } = await deployment();
      await (await start(first)).close();
      const { read } = await start(second, { installs: false });
      for (const [sql, title] of [
        [RETITLE, 'changed'],
        ['ALTER TABLE posts RENAME title TO old; ALTER TABLE posts RENAME author TO title', '1'],
      ]) {
        await until(async () => (await read('/posts/1')).startsWith('hit'), 10_000);
        await database.psql(sql);
        await until(async () => (await read('/posts/1')).endsWith(` ${title}`), 10_000);
      }
      expect(await read('/posts/2')).toBe(`rendered ${second} 2`);
    });

    test('a dump of the data can be restored', async () => {
      const { database, start } = await deployment();
      for (const name of [first, second]) await (await start(name)).close();
      const { stdout: dump } = await server.run('pg_dump', ['--data-only', database.url]);
      await database.psql(`TRUNCATE users CASCADE;\n${dump}`);
      expect(await (await start(first)).read('/posts/1')).toBe(`rendered ${first} one`);
    });

    describe.each(ORDERS)('the %s one renders, and the %s one reads', (renderer, reader) => {
      let database, processes;
      beforeEach(async () => {
        const { start, ...rest } = await deployment();
        database = rest.database;
        processes = { [first]: await start(first), [second]: await start(second) };
        // So that the first has seen the second's triggers.
        await processes[first].install();
        await processes[renderer].storeAll();
      });

      test("they share pages and shells, and a write is fresh at once in the other's", async () => {
        expect(await processes[reader].readAll()).toEqual(
          ['one', 'two', 'one bob', 'two bob'].map((text) => `hit ${renderer} ${text}`),
        );
        await processes[renderer].run(RETITLE);
        expect(await processes[reader].readAll()).toEqual(afterRetitle(renderer, reader));
      });

      test("a write in the reader drops the other's pages that are tagged by column, value and id", async () => {
        for (const [url] of FINE) await processes[renderer].store(url);
        await processes[renderer].close();
        await processes[reader].run(RETITLE);
        for (const [url, rows] of FINE)
          expect(await processes[reader].read(url)).toBe(`rendered ${JSON.stringify(rows)}`);
      });

      test('the reader finds a write of psql in the outbox', async () => {
        await processes[renderer].close();
        await database.psql(RETITLE);
        const { read } = processes[reader];
        await until(async () => (await read('/shells/1')).endsWith('changed bob'), 10_000);
        expect(await read('/posts/1')).toBe(`rendered ${reader} changed`);
        expect(await read('/shells/2')).toBe(`hit ${renderer} two bob`);
      });
    });
  });
});
