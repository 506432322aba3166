// Conditions on the columns of a source, without subqueries.
const { times } = require('../../../../support/sync');

/** Favours ids and references, as applications do. */
function columnFor({ random }, columns) {
  const comparable = columns.filter(({ type }) => !type.isOpaque);
  return random.weighted(...comparable.map((it) => [it.holds || it.isMerged ? 2 : 1, it]));
}

/** A term that limits a column to a few values. */
function equality(draft, columns) {
  const column = columnFor(draft, columns);
  if (!column) return 'true';
  const { sql } = column;
  const value = () => draft.valueFor(column);
  const list = () => times(1 + draft.random.below(3), value).join(', ');
  const array = () => draft.parameter(times(2, () => draft.textFor(column)));
  return draft.random.weighted(
    [10, () => `${sql} = ${value()}`],
    [2, () => `${value()} = ${sql}`],
    [4, () => `${sql} IN (${list()})`],
    [draft.hasParameters ? 2 : 0, () => `${sql} = ANY (${array()})`],
    [2, () => `(${sql} = ${value()} OR ${sql} = ${value()})`],
  )();
}

/** A term that looks like an equality and is none, or that lets most rows through. */
function oddTerm(draft, columns) {
  const { pick, weighted } = draft.random;
  const column = columnFor(draft, columns);
  if (!column) return `${pick(columns).sql} IS NOT NULL`;
  const { sql, type } = column;
  const value = () => draft.valueFor(column);
  const equal = () => equality(draft, columns);
  const peer = pick(columns.filter((it) => it !== column && areComparable(it, column)));
  const flag = columns.find((it) => it.type.family === 'boolean');
  const only = (family) => (type.family === family ? 3 : 0);
  return weighted(
    [6, () => `(${equal()} OR ${equal()})`],
    [2, () => `(${sql} = ${value()} OR ${sql} IS NULL)`],
    [1, () => `(${sql} = ${value()} OR ${sql} > ${value()})`],
    [2, () => `(${sql} = ${value()} AND ${equal()} OR ${equal()})`],
    [5, () => `${sql} ${pick(['<', '<=', '>', '>=', '<>', '<>'])} ${value()}`],
    [3, () => `${pick(columns).sql} IS ${pick(['NULL', 'NOT NULL', 'NOT NULL'])}`],
    [2, () => `NOT ${equal()}`],
    [1, () => `(${equal()}) IS ${pick(['NOT TRUE', 'FALSE', 'TRUE'])}`],
    [1, () => `${sql} NOT IN (${value()}, ${value()})`],
    [1, () => `${sql} IS ${pick(['', 'NOT '])}DISTINCT FROM ${value()}`],
    [1, () => `COALESCE(${sql}, ${value()}) = ${value()}`],
    [1, () => `${sql} IN (NULL)`],
    [1, () => `${sql} IN (NULL, ${value()})`],
    [1, () => `(${sql} IN (NULL) OR ${equal()})`],
    [1, () => `(${sql} IN (NULL)) IS NULL AND ${equal()}`],
    [peer ? 2 : 0, () => pick([`${sql} = ${peer.sql}`, `${sql} IN (${value()}, ${peer.sql})`])],
    [flag ? 4 : 0, () => pick([flag.sql, `NOT ${flag.sql}`, `${flag.sql} IS NOT TRUE`])],
    [only('integer'), () => `${sql} ${pick(['+ 1 = 2', '= 1 + 1', '= 2.0', 'BETWEEN 1 AND 3'])}`],
    [
      only('text'),
      () => pick([`${sql} LIKE 'a%'`, `lower(${sql}) = 'a'`, `${sql}::char(2) = 'a'`]),
    ],
  )();
}

const term = (draft, columns) => (draft.random.chance(0.6) ? equality : oddTerm)(draft, columns);

const areComparable = (a, b) => Boolean(a.type.family) && a.type.family === b.type.family;

/** A column from each side to compare: mostly an id and a reference to it. There may be none. */
function pairOf({ random }, left, right) {
  const pairs = left.flatMap((a) => right.map((b) => [a, b])).filter((it) => areComparable(...it));
  const related = pairs.filter(([a, b]) => a.holds && a.holds === b.holds);
  const declared = related.filter(([a, b]) => a.isReference !== b.isReference);
  const choices = random.weighted([8, declared], [1, related], [1, pairs]);
  return random.pick([choices, related, pairs].find((it) => it.length > 0) ?? []);
}

/** A table to join to those columns. */
function relativeOf({ random, tables }, columns) {
  const isLinked = (a) =>
    columns.some((b) => a.holds && a.holds === b.holds && a.isReference !== b.isReference);
  return random.weighted(...tables.map((it) => [it.columns.some(isLinked) ? 6 : 1, it]));
}

module.exports = { areComparable, equality, oddTerm, pairOf, relativeOf, term };
