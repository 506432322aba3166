// Generated documents, queries and concurrent writes: every hit is what the database says.
// SEED=7 runs that seed alone, and SEEDS=200 runs more of them.
const { inMemory, onEachStore } = require('../../../support/matrix');
const { useReplicaSet, useStandalone } = require('../../../support/mongodb/site');
const { times } = require('../../../support/sync');
const { playOn } = require('./play');
const { reportOf } = require('./report');
const { FIRST_SEEDS, SABOTAGES } = require('./sabotages');

const { SEED, SEEDS = 2 } = process.env;
const seeds = SEED ? [Number(SEED)] : times(Number(SEEDS), (index) => index + 1);

/** `hitFloor` is the least share of the unchanged pages that are hits. Only a hit can be stale. */
function testSeeds(play, makeStore, hitFloor) {
  test.each(seeds)(
    'seed %i: no page is stale, and many are hits',
    async (seed) => {
      const { unchanged, hits, stale, uncached, errors } = await play(seed, makeStore());
      if (stale.length > 0) throw new Error(reportOf(stale[0]));
      expect([uncached, errors]).toEqual([[], []]);
      expect(hits / unchanged).toBeGreaterThan(hitFloor);
    },
    120_000,
  );
}

describe('a replica set', () => {
  const play = playOn(useReplicaSet());

  onEachStore(({ makeStore }) => testSeeds(play, makeStore, 0.35));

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

  inMemory(({ makeStore }) => testSeeds(play, makeStore, 0.15));
});
