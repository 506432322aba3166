// Generated documents, queries and concurrent writes: every hit is what the database says.
// SEED=7 runs that seed alone, and SEEDS=200 runs more of them.
const { inMemory, onEachStore } = require('../../../support/matrix');
const { useReplicaSet, useStandalone } = require('../../../support/mongodb/site');
const { testSeeds } = require('../../../support/seeds');
const { playOn } = require('./play');
const { reportOf } = require('./report');
const { FIRST_SEEDS, SABOTAGES } = require('./sabotages');

const testOn = (play, makeStore, hitFloor) =>
  testSeeds({ play, reportOf, makeStore, count: 2, hitFloor });

describe('a replica set', () => {
  const play = playOn(useReplicaSet());

  onEachStore(({ makeStore }) => testOn(play, makeStore, 0.35));

  inMemory(({ makeStore }) => {
    test.each(Object.keys(SABOTAGES))(
      'it finds a stale page if %s',
      async (name) => {
        SABOTAGES[name]();
        let stale = [];
        const first = FIRST_SEEDS[name] ?? 1;
        for (let seed = first; seed < first + 30 && stale.length === 0; seed++)
          ({ stale } = await play(seed, makeStore()));
        expect(stale[0]?.outcome).toBe('hit');
      },
      120_000,
    );
  });
});

describe('a standalone server, with ownWritesOnly', () => {
  const play = playOn(useStandalone(), { ownWritesOnly: true });

  inMemory(({ makeStore }) => testOn(play, makeStore, 0.15));
});
