const { afterTest } = require('../../../support/jest/cleanup');
const { onEachStore } = require('../../../support/matrix');
const { BLOG, describePostgres, newSite, usePostgres } = require('../../../support/postgres/site');
const { barrier, times, until } = require('../../../support/sync');
const { generatePrisma, ORMS, pg, prismaOn } = require('./orms');

const schema = `${BLOG} INSERT INTO posts SELECT n, 1, 'post ' || n FROM generate_series(3, 20) n;`;

describePostgres('PostgreSQL', () => {
  const server = usePostgres();
  beforeAll(generatePrisma, 120_000);

  /** The first 20 requests reach the ORM in one tick, as after one reply of Redis. */
  async function siteWith(open, options) {
    const site = await newSite(server, { schema, driver: pg, ...options });
    const orm = await open(site.database.url, site.db);
    afterTest(orm.close);
    const together = barrier(20);
    const page = site.page((req) => together().then(() => orm.read(Number(req.query.id))));
    const get = (id) => page(`?id=${id}`);
    return { ...site, orm, get, first: await Promise.all(times(20, (index) => get(index + 1))) };
  }

  // This comes first, since a process remembers that the extension has been asked for.
  test('with Prisma but without its extension, nothing is stored and an error says why', async () => {
    const { db, first, errors } = await siteWith((url) => prismaOn(url));
    db.prisma();
    expect(first.map(({ outcome }) => outcome)).toEqual(times(20, () => 'untracked-sql'));
    expect(errors).toMatchObject([{ message: expect.stringContaining('$extends(db.prisma())') }]);
  });

  onEachStore(({ makeStore }) => {
    test.each(Object.keys(ORMS))(
      '%s: each page has the tags of its own rows, and is fresh after a write',
      async (name) => {
        const { orm, get, first, stores, errors } = await siteWith(ORMS[name], {
          store: makeStore(),
        });
        expect(errors).toEqual([]);
        expect(first.map(({ outcome }) => outcome)).toEqual(times(20, () => 'stored'));
        await until(() => stores.length === 20);
        for (const { url, tags } of stores) {
          const id = url.split('=')[1];
          expect(tags.filter((tag) => /^pg:.*[^*]$/.test(tag)).sort()).toEqual([
            `pg:public.comments:post=${id}`,
            `pg:public.posts:id=${id}`,
          ]);
        }

        await orm.retitle(1, 'new');
        expect(await get(1)).toEqual({ outcome: 'stored', body: ['new', 'first'] });
        await orm.comment({ id: 3, post: 3, body: 'third' });
        expect(await get(3)).toEqual({ outcome: 'stored', body: ['post 3', 'third'] });
        expect(await get(2)).toEqual({ outcome: 'hit', body: ['two', 'second'] });
      },
    );
  });
});
