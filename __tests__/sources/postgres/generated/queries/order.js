// Orders and limits. Every order is total, so that a query has one right answer.
const { words } = require('./draft');

const DIRECTIONS = ['', '', '', 'ASC', 'DESC', 'DESC', 'DESC NULLS LAST', 'NULLS FIRST'];

/** Sorts by `keys`, which are `{ sql, type }`. Only their text tells loose values apart. */
function orderBy({ random }, keys) {
  const terms = new Set(keys.map(({ sql, type }) => (type.isLoose ? `(${sql})::text` : sql)));
  return `ORDER BY ${[...terms].map((it) => words(it, random.pick(DIRECTIONS))).join(', ')}`;
}

/** Sorts a source's rows, often by something else before their identity. */
function orderOf(draft, { columns, identity }) {
  const keys = [...draft.random.some(columns, draft.random.below(2)), ...identity];
  return orderBy(draft, keys.map(qualify));
}

const qualify = (column) => ({ ...column, sql: column.qualified, isMerged: false });

function limit(draft) {
  const { below, pick, weighted } = draft.random;
  const count = () => draft.number(1 + below(4));
  return weighted(
    [8, () => `LIMIT ${count()}`],
    [4, () => `LIMIT ${count()} OFFSET ${draft.number(0)}`],
    [4, () => `LIMIT ${count()} OFFSET ${draft.number(1 + below(2))}`],
    [1, () => `OFFSET ${draft.number(below(3))}`],
    [1, () => pick(['FETCH FIRST 2 ROWS ONLY', 'FETCH FIRST 1 ROW WITH TIES', 'LIMIT ALL'])],
  )();
}

module.exports = { limit, orderBy, orderOf, qualify };
