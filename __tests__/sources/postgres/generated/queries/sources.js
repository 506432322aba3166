// What a FROM clause has. A source is `{ sql, columns, star, identity, items }`.
//   columns:  each has its `name`, its `qualified` name, and the `sql` to write for it.
//   star:     the columns that `*` gives.
//   identity: rows that agree in these columns are alike, so sorting by them gives a total order.
//   items:    `{ alias, columns, table }` for each table or subquery in it.
const { TYPES } = require('../types');
const { areComparable, pairOf, term } = require('./conditions');
const { words } = require('./draft');

const JOINS = ['JOIN', 'JOIN', 'LEFT JOIN', 'LEFT JOIN', 'LEFT JOIN', 'RIGHT JOIN', 'FULL JOIN'];

/** `shape` is `{ columns, key }`, where `key` has names. */
function sourceOf(sql, alias, shape, table) {
  const columns = shape.columns.map(({ name, type, holds, isReference, isUnique }) => {
    const qualified = `${alias}.${name}`;
    return {
      name,
      type,
      holds,
      qualified,
      sql: qualified,
      isReference: Boolean(isReference),
      isUnique: Boolean(table) && (isUnique || String(shape.key) === name),
    };
  });
  const identity = columns.filter(({ name }) => shape.key?.includes(name) ?? true);
  return { sql, columns, star: columns, identity, items: [{ alias, columns, table }] };
}

/** It goes by its own name, a new one, or that of another table. */
function tableSource(draft, table) {
  const { pick, weighted } = draft.random;
  const alias = draft.name(weighted([4, table.name], [5, ''], [1, pick(draft.tables).name]));
  const sql = words(draft.nameOf(table), alias !== table.name && alias);
  return sourceOf(sql, alias, table, table);
}

/** A list of column aliases makes the first column and another trade names. */
function renamedSource(draft, table) {
  const [first, ...others] = table.columns.map(({ name }) => name);
  const other = draft.random.pick(others);
  const renamed = (name) => ({ [first]: other, [other]: first })[name] ?? name;
  const columns = table.columns.map((it) => ({ ...it, name: renamed(it.name) }));
  const alias = draft.name();
  const sql = `${draft.nameOf(table)} ${alias} (${columns.map(({ name }) => name)})`;
  return sourceOf(sql, alias, { columns, key: table.key?.map(renamed) }, table);
}

/** For a view, a `WITH` query or a subquery. */
function derivedSource(draft, sql, shape) {
  const alias = draft.name();
  return sourceOf(`${sql} ${alias}`, alias, shape);
}

function combined(sql, left, right) {
  const both = (field) => [...left[field], ...right[field]];
  const fields = ['columns', 'star', 'identity', 'items'];
  return { sql, ...Object.fromEntries(fields.map((it) => [it, both(it)])) };
}

/** The result also has `joinedBy`, the column of `right` that is compared. */
function joinOn(draft, left, right, kind = draft.random.pick(JOINS)) {
  const { chance, pick, some } = draft.random;
  const pair = pairOf(draft, left.columns, right.columns);
  const inner = right.items.length > 1 ? `(${right.sql})` : right.sql;
  const on = (condition) => combined(`${left.sql} ${kind} ${inner} ON ${condition}`, left, right);
  if (!pair) return on('true');

  const [a, b] = some(pair, 2).map(({ sql }) => sql);
  const extra = () => term(draft, pick([left, right, right]).columns);
  // A full join needs an equality.
  if (kind !== 'FULL JOIN' && chance(0.08))
    return on(pick([`${a} < ${b}`, `${a} IS NOT DISTINCT FROM ${b}`, `${a} = ${b} OR ${extra()}`]));

  const joined = on(words(`${a} = ${b}`, chance(0.3) && `AND ${extra()}`));
  const isToOne = pair[1].isUnique && right.items.length === 1 && !/RIGHT|FULL/.test(kind);
  return { ...joined, joinedBy: pair[1], identity: (isToOne ? left : joined).identity };
}

/** With `USING` or `NATURAL`, where the names allow it. Nothing can be joined after it. */
function joinByName(draft, left, right) {
  const { chance, pick, weighted } = draft.random;
  const named = ({ star }, name) => star.filter((it) => it.name === name);
  const shared = left.star.filter(({ name }) => named(right, name).length > 0);
  const usable = shared.filter(
    (it) => named(left, it.name).length === 1 && areComparable(it, named(right, it.name)[0]),
  );
  if (usable.length === 0) return joinOn(draft, left, right);

  const isNatural = usable.length === shared.length && chance(0.4);
  const used = isNatural ? usable : [weighted(...usable.map((it) => [it.holds ? 5 : 1, it]))];
  const sql = isNatural
    ? `${left.sql} NATURAL ${pick(JOINS)} ${right.sql}`
    : `${left.sql} ${pick(JOINS)} ${right.sql} USING (${used[0].name})`;
  const joined = combined(sql, left, right);
  const merged = used.map((it) => ({ ...it, sql: it.name, isMerged: true }));
  const others = joined.star.filter(({ name }) => !used.some((it) => it.name === name));
  return { ...joined, columns: [...merged, ...joined.columns], star: [...merged, ...others] };
}

/** Repeats each row up to three times, or drops it. */
function joinSeries(draft, left) {
  const column = draft.random.pick(left.columns.filter(({ type }) => type.family === 'integer'));
  const alias = draft.name();
  const sql = `generate_series(1, ${column?.sql ?? 2} % 4) ${alias} (step)`;
  const series = sourceOf(sql, alias, { columns: [{ name: 'step', type: TYPES.int }] });
  return combined(`${left.sql} CROSS JOIN ${sql}`, left, series);
}

/** Leaves out the table's name wherever that is unambiguous. */
function unqualified(source) {
  const isAlone = ({ name }) => source.columns.filter((it) => it.name === name).length === 1;
  const shortened = (columns) => columns.map((it) => (isAlone(it) ? { ...it, sql: it.name } : it));
  const { columns, identity } = source;
  return { ...source, columns: shortened(columns), identity: shortened(identity) };
}

module.exports = {
  combined,
  derivedSource,
  joinByName,
  joinOn,
  joinSeries,
  renamedSource,
  tableSource,
  unqualified,
};
