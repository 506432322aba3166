const { Draft } = require('./draft');
const { ormQuery } = require('./orms');
const { select } = require('./select');

/** Two views for each table, each with the `statement` that creates it. A view may read an earlier one. */
exports.drawViews = function drawViews(random, tables) {
  const views = [];
  for (const table of [...tables, ...tables]) {
    const name = `${table.name}_view_${views.length}`;
    const view = select(new Draft(random, { tables, views }, false), { depth: 1, table });
    views.push({ ...view, name, table, statement: `CREATE VIEW ${name} AS ${view.sql}` });
  }
  return views;
};

/** `query` is for `pool.query`. With `isOrdered`, its rows can come in only one order. */
exports.drawQuery = function drawQuery(random, schema) {
  const draft = new Draft(random, schema, random.chance(0.6));
  const isOrm = random.chance(0.35);
  const { sql, isOrdered } = isOrm ? ormQuery(draft) : select(draft, { depth: 0 });
  // Prisma's SQL with rows as arrays would be taken for a Prisma client that lacks the extension.
  const rowMode = !isOrm && random.chance(0.15) ? 'array' : undefined;
  return { query: { ...draft.finish(sql), rowMode }, isOrdered: Boolean(isOrdered) };
};
