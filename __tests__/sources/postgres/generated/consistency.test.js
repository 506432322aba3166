// Generated schemas, queries and concurrent transactions: every hit is what the database says.
// SEED=7 runs that seed alone, and SEEDS=200 runs more of them.
const assert = require('node:assert');
const { setImmediate: tick } = require('node:timers/promises');
const fc = require('fast-check');
const { inMemory, onEachStore } = require('../../../support/matrix');
const {
  connectTo,
  describePostgres,
  rowsOf,
  siteOn,
  usePostgres,
} = require('../../../support/postgres/site');
const { times } = require('../../../support/sync');
const { Generator } = require('./generate');

const { SEED, SEEDS = 4 } = process.env;
const seeds = SEED ? [Number(SEED)] : times(Number(SEEDS), (index) => index + 1);

const [PAGES, ROUNDS, WRITERS] = [40, 25, 2];

/** A constraint has been broken, or two transactions have got in each other's way. */
const REFUSED = /^(23|25P02|3B001|40|55P03|0A000)/;

function randomFrom(seed) {
  const numbers = fc.sample(fc.noBias(fc.nat()), { seed, numRuns: 20_000 });
  const below = (limit) => numbers.pop() % limit;
  return { below, pick: (list) => list[below(list.length)] };
}

describePostgres('PostgreSQL', () => {
  const server = usePostgres();

  /**
   * In each round, transactions run beside requests. Then, with all of them ended, every page is compared
   * with the database. `sabotage(pool)` runs after the installation.
   */
  async function play(seed, store, sabotage) {
    const random = randomFrom(seed);
    const generator = new Generator(random);
    const database = await server.createDatabase();
    await database.psql(generator.schema().join(';\n'));
    const { page, pool, errors } = await siteOn(database, { store, pool: { max: 3 } });
    await sabotage?.(pool);
    const judge = await connectTo(database.url);
    const writers = await Promise.all(
      times(WRITERS, () => connectTo(database.url, { lock_timeout: 20 })),
    );
    const pages = times(PAGES, () => generator.query()).map((query) => ({
      query,
      // The pause lets a write overtake the rendering.
      get: page(() => rowsOf(pool, { ...query }).finally(tick)),
    }));

    async function run(writer, steps) {
      for (const { sql, reads } of steps) {
        await Promise.all(reads.map(({ get }) => get()));
        await writer.query(sql).catch((error) => assert.match(error.code, REFUSED));
      }
    }

    const found = { hits: 0, stale: [], errors };
    for (let round = 0; round < ROUNDS && found.stale.length === 0; round++) {
      const plans = writers.map(() =>
        generator.transaction().map((sql) => ({ sql, reads: times(6, () => random.pick(pages)) })),
      );
      await Promise.all(writers.map((writer, index) => run(writer, plans[index])));
      const answers = await Promise.all(pages.map(({ get }) => get()));
      for (const [index, { outcome, body }] of answers.entries()) {
        const { query } = pages[index];
        const [truth] = await rowsOf(judge, { ...query });
        found.hits += outcome === 'hit';
        if (body[0].result !== truth.result)
          found.stale.push({ round, query, outcome, body, truth, plans });
      }
    }
    return found;
  }

  onEachStore(({ makeStore }) => {
    test.each(seeds)(
      'seed %i: no page is stale, and many are hits',
      async (seed) => {
        const { hits, stale, errors } = await play(seed, makeStore());
        expect([stale, errors]).toEqual([[], []]);
        expect(hits).toBeGreaterThan((PAGES * ROUNDS) / 3);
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
