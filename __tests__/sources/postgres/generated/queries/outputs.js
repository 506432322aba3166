// Select lists. A projection is `{ list, outputs, identity }`, and may have `prefix` and `grouping`.
//   outputs:  the result's columns, with `name` and `sql`.
//   identity: the columns that tell its rows apart. One with `isComputed` is among the outputs.
//   sortable: what else it can be sorted by, and `leading` what it has to be sorted by first.
const { TYPES } = require('../types');
const { term } = require('./conditions');
const { words } = require('./draft');
const { orderOf, qualify } = require('./order');

const exact = (columns) => columns.filter(({ type }) => !type.isLoose);
const integers = (columns) => columns.filter(({ type }) => type.family === 'integer');
const computed = (sql, type, name = 'value') => ({ sql, type, name, isComputed: true });

/** Gives repeated names a number. */
function listOf(wanted) {
  const outputs = wanted.map((it, index) =>
    wanted.slice(0, index).some(({ name }) => name === it.name)
      ? { ...it, name: `${it.name}_${index}` }
      : it,
  );
  const isNamed = ({ sql, name }) => sql === name || sql.endsWith(`.${name}`);
  const list = outputs.map((it) => (isNamed(it) ? it.sql : `${it.sql} AS ${it.name}`));
  return { list: list.join(', '), outputs };
}

/** A few columns, mostly with the ids. A subquery keeps its references too, to be joined by. */
function subsetOf({ random }, { columns }, isNested) {
  const share = (it) => (it.isReference ? (isNested ? 0.8 : 0.4) : it.holds ? 0.8 : 0.25);
  const chosen = columns.filter((it) => random.chance(share(it)));
  return chosen.length > 0 ? random.some(chosen, chosen.length) : [random.pick(columns)];
}

/** One output for each row of the source. At the top, a name may repeat and hide an earlier column. */
function rows(draft, source, { isNested, extras = [], tradesNames }) {
  const { pick, weighted } = draft.random;
  const item = pick(source.items);
  const subset = subsetOf(draft, source, isNested);
  const starred = (star, columns) => {
    const names = [...columns, ...extras].map(({ name }) => name);
    if (isNested && new Set(names).size < names.length) return undefined;
    const list = [star, ...extras.map((it) => `${it.sql} AS ${it.name}`)].join(', ');
    return { list, outputs: [...columns, ...extras] };
  };
  const star = tradesNames
    ? undefined
    : weighted([5], [2, starred('*', source.star)], [2, starred(`${item.alias}.*`, item.columns)]);
  return {
    ...(star ?? listOf([...(tradesNames ? traded(draft, source, subset) : subset), ...extras])),
    identity: [...source.identity, ...extras.filter((it) => it.tellsApart)],
    sortable: source.columns,
  };
}

/** As in `n AS id, id AS n`. */
function traded({ random }, { columns }, subset) {
  const key = random.pick(columns.filter((it) => it.holds)) ?? columns[0];
  const alike = columns.filter((it) => it.name !== key.name && it.type.family === key.type.family);
  const other = random.pick(alike) ?? random.pick(columns);
  return [
    { ...other, name: key.name },
    ...(random.chance(0.6) ? [{ ...key, name: other.name }] : []),
    ...subset.filter(({ name }) => name !== key.name && name !== other.name),
  ];
}

function expression(draft, { columns }) {
  const { pick, weighted } = draft.random;
  const [column, other, number] = [pick(columns), pick(columns), pick(integers(columns))];
  const name = pick(['value', 'value', 'id']);
  return weighted(
    [2, () => computed(`${column.sql}::text`, TYPES.text, name)],
    [2, () => computed(`${column.sql}::text || ${other.sql}::text`, TYPES.text, name)],
    [1, () => computed(`(${term(draft, columns)})`, TYPES.boolean, name)],
    [2, () => computed(`CASE WHEN ${term(draft, columns)} THEN ${column.sql} END`, column.type)],
    [number ? 3 : 0, () => computed(`COALESCE(${number.sql}, 0) + 1`, TYPES.int, name)],
  )();
}

function wholeRow({ random }, source) {
  const item = random.pick(source.items.filter(({ table }) => table));
  if (!item) return computed(`json_build_array(${source.columns[0].sql})`, TYPES.opaque);
  const { alias } = item;
  const forms = [alias, `to_jsonb(${alias})`, `row_to_json(${alias}.*)`, `ROW(${alias}.*)::text`];
  return computed(random.pick([...forms, `(${alias} IS NOT NULL)`]), TYPES.opaque, 'whole');
}

function windowCall(draft, source) {
  const { chance, pick } = draft.random;
  const [part, column] = [0, 1].map(() => pick(exact(source.columns))?.sql ?? 'true::boolean');
  const partition = chance(0.5) && `PARTITION BY ${part}`;
  const ordered = `OVER (${words(partition, orderOf(draft, source))})`;
  const [sql, type] = pick([
    [`count(*) OVER (${words(partition)})`, TYPES.bigint],
    [`count(${column}) OVER (${words(partition)})`, TYPES.bigint],
    [`rank() OVER (${words(partition, `ORDER BY ${column}`)})`, TYPES.bigint],
    [`row_number() ${ordered}`, TYPES.bigint],
    [`${pick(['lag', 'lead'])}(${column}::text) ${ordered}`, TYPES.text],
  ]);
  return { ...computed(sql, type, 'place'), tellsApart: true };
}

/** In the select list, it drops a row for which it returns nothing. */
function setReturningCall({ random }, { columns }) {
  const number = random.pick(integers(columns));
  const output =
    number && random.chance(0.7)
      ? computed(`generate_series(1, ${number.sql} % 4)`, TYPES.int, 'step')
      : computed(`unnest(ARRAY[${random.pick(columns).sql}::text, 'a'])`, TYPES.text, 'step');
  return { ...output, tellsApart: true };
}

function aggregate(draft, source) {
  const { chance, pick, weighted } = draft.random;
  const { columns } = source;
  const [{ sql }, number] = [pick(columns), pick(integers(columns))];
  const [call, type] = weighted(
    [5, ['count(*)', TYPES.bigint]],
    [2, [`count(${sql})`, TYPES.bigint]],
    [1, [`count(DISTINCT ${sql}::text)`, TYPES.bigint]],
    [number ? 4 : 0, [`${pick(['sum', 'min', 'max'])}(${number?.sql})`, TYPES.bigint]],
    [1, [`string_agg(${sql}::text, ',' ${orderOf(draft, source)})`, TYPES.text]],
    [2, [`json_agg(${sql} ${orderOf(draft, source)})`, TYPES.opaque]],
  );
  const filter = chance(0.2) && `FILTER (WHERE ${term(draft, columns)})`;
  return computed(words(call, filter), type, 'total');
}

/** Aggregates of all rows, of groups, or for each row of the first table by its primary key. */
function groups(draft, source) {
  const { chance, pick, some, weighted } = draft.random;
  const [{ table, columns: own }] = source.items;
  const primaryKey = own.filter((_, index) => table?.key?.includes(table.columns[index].name));
  const isByKey = primaryKey.length > 0 && !table.isDeferrable && source.items.length > 1;
  const references = source.columns.filter((it) => it.isReference);
  const keys = weighted(
    [2, []],
    [2, some(references, 1)],
    [2, some(exact(source.columns), pick([1, 1, 2]))],
    [isByKey ? 8 : 0, primaryKey],
  );
  const shown = keys === primaryKey ? some(own, pick([2, own.length])) : keys;
  const total = aggregate(draft, source);
  const counted = pick(['*', pick(source.columns).sql]);
  const having = chance(0.25) && `HAVING count(${counted}) ${pick(['> 1', '= 1', '< 3'])}`;
  return {
    ...listOf([...(chance(0.85) ? shown : []), total]),
    grouping: words(keys.length > 0 && `GROUP BY ${keys.map(({ sql }) => sql).join(', ')}`, having),
    identity: keys.length > 0 ? keys.map(grouped) : [total],
    sortable: [],
  };
}

/** A merged column is not the column that it came from, so it keeps its spelling in an expression. */
const grouped = (key) => (key.isMerged ? { ...key, qualified: `COALESCE(${key.sql})` } : key);

function distinct(draft, source) {
  const { pick, some } = draft.random;
  const chosen = some(exact(source.columns), pick([1, 2, 2]));
  if (chosen.length === 0) return groups(draft, source);
  const { list, outputs } = listOf(chosen.map((it) => ({ ...it, isComputed: true })));
  return { prefix: 'DISTINCT', list, outputs, identity: outputs, sortable: [] };
}

function distinctOn(draft, source, options) {
  const leading = draft.random.some(exact(source.columns), 1).map(qualify);
  const prefix = leading.length > 0 && `DISTINCT ON (${leading[0].sql})`;
  return { ...rows(draft, source, options), prefix, leading };
}

module.exports = {
  aggregate,
  computed,
  distinct,
  distinctOn,
  exact,
  expression,
  groups,
  rows,
  setReturningCall,
  wholeRow,
  windowCall,
};
