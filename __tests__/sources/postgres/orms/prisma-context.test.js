// A process that has noticed one of these stores nothing for good, so each test loads the package anew.
const { AsyncResource } = require('node:async_hooks');
const { outcome, serve } = require('../../../support/http');
const { afterTest } = require('../../../support/jest/cleanup');
const { closedAfterTest } = require('../../../support/matrix');
const {
  describePostgres,
  newBlog,
  reloadPackage,
  usePostgres,
} = require('../../../support/postgres/site');
const { record } = require('../../../support/sync');
const { pg, prismaClasses } = require('./orms');

const OUTSIDE = new AsyncResource('engine').emitDestroy();

describePostgres('Prisma', () => {
  const server = usePostgres();

  /** `change(query)` gives what the adapter's pool runs in place of `query`. */
  async function expectNoticed({ change, isExtended, read }, message) {
    const { url } = await newBlog(server);
    const library = reloadPackage();
    const db = library.postgres(pg, { connection: url });
    const cache = closedAfterTest(library.createCache({ ttl: '1y', sources: [db] }));
    const errors = record(cache, 'error');
    await db.install();

    const { PrismaClient, PrismaPg } = prismaClasses();
    const pool = new pg.Pool({ connectionString: url });
    pool.query = change(pool.query.bind(pool));
    const plain = new PrismaClient({ adapter: new PrismaPg(pool) });
    afterTest(() => plain.$disconnect().then(() => pool.end()));
    const prisma = isExtended ? plain.$extends(db.prisma()) : plain;
    const find = read ?? ((it) => it.post.findUnique({ where: { id: 1 } }));
    const client = await serve(
      cache.wrap(async (_req, res) => res.end(JSON.stringify(await find(prisma)))),
    );

    expect(outcome(await client.raw('/'))).toBe('untracked-sql');
    expect(errors).toMatchObject([{ message: expect.stringContaining(message) }]);
    expect(cache.metrics()).toContain('state="blind"} 1');
  }

  const withText = (edit) => (query) => (config) => query({ ...config, text: edit(config.text) });
  const JOINED = `SELECT "t0"."id", "t0"."author", "t0"."title" FROM "public"."posts" AS "t0"
    WHERE "t0"."id" = $1 AND $3::int = 0 LIMIT $2`;

  test.each([
    ['a comment in its SQL', { change: withText((text) => `${text} /* route='posts' */`) }],
    ['the SQL of relationJoins', { change: withText(() => JOINED) }],
    ['raw SQL', { change: (query) => query, read: (it) => it.$queryRaw`select title from posts` }],
  ])('without the extension is noticed with %s', (_kind, setUp) =>
    expectNoticed(setUp, '$extends(db.prisma())'),
  );

  // As the Rust engine of Prisma 5 and 6 does.
  const change = (query) => (config) => OUTSIDE.runInAsyncScope(() => query(config));

  test('is noticed if its queries come from outside their request', () =>
    expectNoticed({ change }, '$extends(db.prisma())'));

  test('and so it is with the extension', () =>
    expectNoticed({ change, isExtended: true }, 'outside their request'));
});
