// Generated schemas, queries and concurrent transactions: every hit is what the database says.
// SEED=7 runs that seed alone, and SEEDS=200 runs more of them.
const { inMemory, onEachStore } = require('../../../support/matrix');
const { describePostgres, rowsOf, usePostgres } = require('../../../support/postgres/site');
const { times } = require('../../../support/sync');
const { playOn, reportOf } = require('./play');

const { SEED, SEEDS = 4 } = process.env;
const seeds = SEED ? [Number(SEED)] : times(Number(SEEDS), (index) => index + 1);

/** The least share of the unchanged pages that are hits. Only a hit can be stale. */
const HIT_FLOOR = 1 / 3;

describePostgres('PostgreSQL', () => {
  // PostgreSQL takes tables without statistics for large ones, and would compile some of the queries.
  const play = playOn(usePostgres({ jit: 'off' }));

  onEachStore(({ makeStore }) => {
    test.each(seeds)(
      'seed %i: no page is stale, and many are hits',
      async (seed) => {
        const { unchanged, hits, stale, uncached, errors } = await play(seed, makeStore());
        if (stale.length > 0) throw new Error(reportOf(stale[0]));
        expect([uncached, errors]).toEqual([[], []]);
        expect(hits / unchanged).toBeGreaterThan(HIT_FLOOR);
      },
      120_000,
    );
  });

  inMemory(({ makeStore }) => {
    const internal = (file) => require(`../../../../dist/sources/postgres/${file}`);

    const SABOTAGES = {
      'OR is taken for AND'() {
        const conditions = internal('sql/conditions');
        const { addConditions } = conditions;
        const asAnd = (clause) =>
          JSON.parse(JSON.stringify(clause ?? null).replaceAll('OR_EXPR', 'AND_EXPR'));
        jest
          .spyOn(conditions, 'addConditions')
          .mockImplementation((clause, ...rest) => addConditions(asAnd(clause), ...rest));
      },
      async 'old key values are left out'(pool) {
        const sql =
          "SELECT pg_get_functiondef(oid) AS text FROM pg_proc WHERE starts_with(proname, 'on_write_')";
        for (const { text } of await rowsOf(pool, sql)) {
          await pool.query(text.replace(/old_rows( r\s+UNION)/, 'new_rows$1'));
        }
      },
      'a write is invalidated before its commit'() {
        const { prototype } = internal('writes/session-writes').SessionWrites;
        const { queryEnded } = prototype;
        jest.spyOn(prototype, 'queryEnded').mockImplementation(function () {
          return queryEnded.call(this, false);
        });
      },
    };

    test.each(Object.keys(SABOTAGES))(
      'it finds a stale page if %s',
      async (name) => {
        let stale = [];
        for (let seed = 1; seed <= 10 && stale.length === 0; seed++) {
          ({ stale } = await play(seed, makeStore(), SABOTAGES[name]));
          jest.restoreAllMocks();
        }
        expect(stale[0].outcome).toBe('hit');
      },
      120_000,
    );
  });
});
