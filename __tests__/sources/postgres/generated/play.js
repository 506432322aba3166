// Plays one seed: in each round, transactions run beside requests. Then, with all of them ended, every
// page is compared with the database.
const { setImmediate: tick } = require('node:timers/promises');
const { connectTo, rowsOf, siteOn } = require('../../../support/postgres/site');
const { randomFrom } = require('../../../support/random');
const { times } = require('../../../support/sync');
const { drawQuery, drawViews } = require('./queries');
const { drawSchema } = require('./schema');
const { Writes } = require('./writes');

const [PAGES, ROUNDS, WRITERS, READS_PER_STATEMENT] = [80, 20, 2, 3];

/** A constraint has been broken, or two transactions have got in each other's way. */
const REFUSED = /^(21000|23|25P02|3B001|40|55P03|0A000)/;

/**
 * `play` stops after the first round with a stale page. `sabotage(pool)` runs after the installation.
 * It resolves with the `stale` pages, the queries that stayed `uncached`, the cache's `errors`, how often
 * a round left a page `unchanged`, and how many of those were `hits`.
 */
exports.playOn = (server) =>
  async function play(seed, store, sabotage) {
    const { schema, setup } = drawDatabase(randomFrom(seed, 'schema'));
    const { tables } = schema;
    const database = await server.createDatabase();
    await database.psql(setup);
    const { page, pool, errors } = await siteOn(database, { store, pool: { max: 3 } });
    await sabotage?.(pool);
    const judge = await connectTo(database.url);
    const writers = await Promise.all(
      times(WRITERS, () => connectTo(database.url, { lock_timeout: 20 })),
    );
    const queries = await drawQueries(randomFrom(seed, 'queries'), schema, judge);
    const pages = queries.map((it, index) => ({
      ...it,
      // The pause lets a write overtake the rendering.
      get: page(() => rowsOf(pool, { ...it.query }).finally(tick)),
      ask: () => truthOf(judge, { ...it.query, name: `page ${index}` }),
    }));
    const found = { unchanged: 0, hits: 0, stale: [], errors };
    const uncached = new Set(queries.map(({ query }) => query));
    const earlier = [];

    async function compare(context) {
      const [answers, truths] = await Promise.all([
        Promise.all(pages.map(({ get }) => get())),
        inTurn(pages, ({ ask }) => ask()),
      ]);
      for (const [index, { outcome, body }] of answers.entries()) {
        const [{ query, isOrdered }, truth] = [pages[index], truths[index]];
        const expected = textOf(truth, isOrdered);
        if (expected === earlier[index]) {
          found.unchanged++;
          found.hits += outcome === 'hit';
        }
        earlier[index] = expected;
        if (outcome === 'hit' || outcome === 'stored') uncached.delete(query);
        if (textOf(body, isOrdered) !== expected)
          found.stale.push({ seed, ...query, isOrdered, outcome, body, truth, ...context, setup });
      }
    }

    await compare({ round: 0 });
    for (let round = 1; round <= ROUNDS && found.stale.length === 0; round++) {
      // Writers race, so the rows can differ between runs. Each round starts its draws afresh.
      const random = randomFrom(seed, round);
      const rowsBefore = await contentsOf(judge, tables);
      const plans = writers.map(() =>
        planOf(random, new Writes(random, tables, rowsBefore), pages),
      );
      const writes = await Promise.all(writers.map((writer, index) => run(writer, plans[index])));
      await compare({ round, writes, rowsBefore });
    }
    return { ...found, uncached: [...uncached] };
  };

function drawDatabase(random) {
  const { tables, statements } = drawSchema(random);
  const rows = new Writes(random, tables).fill();
  const views = drawViews(random, tables);
  return {
    schema: { tables, views },
    setup: [...statements, ...rows, ...views.map(({ statement }) => statement)].join(';\n'),
  };
}

/** Keeps few of those that start without rows, since many of them never get any. */
async function drawQueries(random, schema, judge) {
  const queries = [];
  while (queries.length < PAGES) {
    const drawn = drawQuery(random, schema);
    const rows = await truthOf(judge, { ...drawn.query });
    if (rows.length > 0 || random.chance(0.25)) queries.push(drawn);
  }
  return queries;
}

/** A transaction's statements, each with the pages to request before it: some that name its table. */
function planOf(random, writes, pages) {
  const { table, statements } = writes.transaction();
  const concerned = pages.filter(({ query }) => query.text.includes(table.name));
  return statements.map((sql) => ({ sql, reads: random.some(concerned, READS_PER_STATEMENT) }));
}

/** Resolves with the statements, and what became of each. */
function run(writer, plan) {
  return inTurn(plan, async ({ sql, reads }) => {
    await Promise.all(reads.map(({ get }) => get()));
    try {
      const { command, rowCount } = await writer.query(sql);
      return `${sql}; -- ${command} ${rowCount ?? ''}`;
    } catch (error) {
      if (!REFUSED.test(error.code)) throw new Error(`${error.message}: ${sql}`, { cause: error });
      return `${sql}; -- ${error.message}`;
    }
  });
}

async function truthOf(judge, query) {
  try {
    return await rowsOf(judge, query);
  } catch (error) {
    throw new Error(`${error.message}: ${query.text}`, { cause: error });
  }
}

/** Each table's rows by its name, with every value as text. */
async function contentsOf(judge, tables) {
  const select = ({ name, columns }) =>
    `SELECT ${columns.map((it) => `${it.name}::text`)} FROM ${name} ORDER BY 1, 2, 3`;
  const results = await judge.query(tables.map(select).join(';'));
  return Object.fromEntries(tables.map(({ name }, index) => [name, results[index].rows]));
}

/** A page that has failed has a text in place of rows. */
function textOf(rows, isOrdered) {
  if (!Array.isArray(rows)) return rows;
  const lines = rows.map((row) => JSON.stringify(row));
  return (isOrdered ? lines : lines.sort()).join('\n');
}

async function inTurn(list, action) {
  const results = [];
  for (const member of list) results.push(await action(member));
  return results;
}

/** What it takes to reproduce a stale page. */
exports.reportOf = ({ seed, round, text, values, outcome, isOrdered, setup, ...rest }) =>
  [
    `SEED=${seed}, round ${round}, outcome ${outcome}, ${isOrdered ? 'ordered' : 'in any order'}`,
    `Query: ${text}`,
    `Values: ${JSON.stringify(values)}`,
    `Page:\n${textOf(rest.body, isOrdered)}`,
    `Database:\n${textOf(rest.truth, isOrdered)}`,
    ...(rest.writes ?? []).map((it, index) => `Writer ${index + 1}:\n${it.join('\n')}`),
    ...Object.entries(rest.rowsBefore ?? {}).map(
      ([name, rows]) => `${name} before the round:\n${textOf(rows, true)}`,
    ),
    `Setup:\n${setup}`,
  ].join('\n\n');
