const { onEachStore } = require('../../../support/matrix');
const { describePostgres, usePostgres } = require('../../../support/postgres/site');
const { times, until } = require('../../../support/sync');
const { ORMS, prismaOn } = require('./orms');
const { siteWith } = require('./site');

describePostgres('PostgreSQL', () => {
  const server = usePostgres();

  onEachStore(({ makeStore }) => {
    test.each(Object.keys(ORMS))(
      '%s: each page has the tags of its own rows, and is fresh after a write',
      async (name) => {
        const { orm, get, first, stores, errors } = await siteWith(server, ORMS[name], {
          store: makeStore(),
        });
        expect(errors).toEqual([]);
        expect(first.map(({ outcome }) => outcome)).toEqual(times(20, () => 'stored'));
        await until(() => stores.length === 20);
        for (const { url, tags } of stores) {
          const id = url.split('=')[1];
          const rows = tags.filter((tag) => /^pg:.*(?<![*]|:fine)$/.test(tag));
          expect([...new Set(rows.map((tag) => tag.split('~')[0]))].sort()).toEqual([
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

  // This comes last, since a process then stores nothing for good.
  test("if Prisma's client without the extension is used, nothing is stored and an error says why", async () => {
    const { first, errors } = await siteWith(server, (url, db) => (db.prisma(), prismaOn(url)));
    expect(first.map(({ outcome }) => outcome)).toEqual(times(20, () => 'untracked-sql'));
    expect(errors).toMatchObject([{ message: expect.stringContaining('$extends(db.prisma())') }]);
  });
});
