// Generated schemas, queries and concurrent transactions: every hit is what the database says.
// SEED=7 runs that seed alone, and SEEDS=200 runs more of them.
const { inMemory, onEachStore } = require('../../../support/matrix');
const { describePostgres, usePostgres } = require('../../../support/postgres/site');
const { times } = require('../../../support/sync');
const { playOn, reportOf } = require('./play');
const { FIRST_SEEDS, SABOTAGES } = require('./sabotages');

const { SEED, SEEDS = 4 } = process.env;
const seeds = SEED ? [Number(SEED)] : times(Number(SEEDS), (index) => index + 1);

/** The least share of the unchanged pages that are hits. Only a hit can be stale. */
const HIT_FLOOR = 0.6;

describePostgres('PostgreSQL', () => {
  // PostgreSQL takes tables without statistics for large ones, and would compile some of the queries.
  const play = playOn(usePostgres({ jit: 'off', max_connections: 300 }));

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
    test.each(Object.keys(SABOTAGES))(
      'it finds a stale page if %s',
      async (name) => {
        let stale = [];
        const first = FIRST_SEEDS[name] ?? 1;
        for (let seed = first; seed < first + 30 && stale.length === 0; seed++) {
          ({ stale } = await play(seed, makeStore(), SABOTAGES[name]));
          jest.restoreAllMocks();
        }
        expect(stale[0].outcome).toBe('hit');
      },
      120_000,
    );
  });
});
