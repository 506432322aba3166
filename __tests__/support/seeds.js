// The seeds of a source's generated test. SEED=7 runs that seed alone, and SEEDS=200 runs more of them.
const { times } = require('./sync');

/**
 * Adds a test for each seed, of which there are `count` by default. `hitFloor` is the least share of the
 * unchanged pages that are hits. Only a hit can be stale.
 */
exports.testSeeds = function testSeeds({ play, reportOf, makeStore, count, hitFloor }) {
  const { SEED, SEEDS = count } = process.env;
  test.each(SEED ? [Number(SEED)] : times(Number(SEEDS), (index) => index + 1))(
    'seed %i: no page is stale, and many are hits',
    async (seed) => {
      const { unchanged, hits, stale, uncached, errors } = await play(seed, makeStore());
      if (stale.length > 0) throw new Error(reportOf(stale[0]));
      expect([uncached, errors]).toEqual([[], []]);
      expect(hits / unchanged).toBeGreaterThan(hitFloor);
    },
    120_000,
  );
};
