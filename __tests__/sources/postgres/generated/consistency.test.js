// Generated schemas, queries and concurrent transactions: every hit is what the database says.
// SEED=7 runs that seed alone, and SEEDS=200 runs more of them.
const { inMemory, onEachStore } = require('../../../support/matrix');
const { describePostgres, usePostgres } = require('../../../support/postgres/site');
const { testSeeds } = require('../../../support/seeds');
const { playOn, reportOf } = require('./play');
const { FIRST_SEEDS, SABOTAGES } = require('./sabotages');

describePostgres('PostgreSQL', () => {
  // PostgreSQL takes tables without statistics for large ones, and would compile some of the queries.
  const play = playOn(usePostgres({ jit: 'off', max_connections: 300 }));

  onEachStore(({ makeStore }) => testSeeds({ play, reportOf, makeStore, count: 4, hitFloor: 0.6 }));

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
