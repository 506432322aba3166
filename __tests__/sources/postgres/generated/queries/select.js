// Composes a SELECT. It is plain but for its twists, since one that is complicated everywhere gets the
// tags of whole tables, which tests nothing. A subquery is drawn in the same way, with fewer twists.
const { times } = require('../../../../support/sync');
const { TYPES } = require('../types');
const { areComparable, equality, oddTerm, pairOf, relativeOf } = require('./conditions');
const { words } = require('./draft');
const { limit, orderBy, orderOf } = require('./order');
const outputs = require('./outputs');
const sources = require('./sources');

/** With their weights. */
const TWISTS = {
  join: 16,
  secondJoin: 3,
  nestedJoin: 2,
  joinByName: 4,
  commaJoin: 1,
  antiJoin: 2,
  joinSubquery: 5,
  joinLateral: 2,
  joinSeries: 1,
  fromSubquery: 5,
  fromView: 4,
  fromWith: 2,
  columnAliases: 2,
  oddTerm: 10,
  subqueryInWhere: 7,
  subqueryInList: 3,
  subqueryInOrder: 2,
  tradedNames: 3,
  expression: 3,
  wholeRow: 3,
  window: 3,
  setReturning: 1,
  groups: 7,
  distinct: 2,
  distinctOn: 2,
  setOperation: 2,
};

/** For each depth, the numbers of twists to choose from. */
const TWIST_COUNTS = [[0, 1, 1, 1, 1, 2, 2, 2, 3], [0, 0, 1], [0]];

function drawTwists({ random }, depth) {
  const choices = Object.entries(TWISTS).map(([name, weight]) => [weight, name]);
  const count = random.pick(TWIST_COUNTS[depth] ?? [0]);
  return new Set(times(count, () => random.weighted(...choices)));
}

/**
 * `{ sql, columns, key, isOrdered }`. `place` has its `depth`, and may have the `table` to start from,
 * and the `outer` columns to correlate it with.
 */
function select(draft, place) {
  const { chance } = draft.random;
  const twists = drawTwists(draft, place.depth);
  if (twists.has('setOperation')) return setOperation(draft, place);
  const { source, statement } = body(draft, place, twists);
  const projection = project(draft, source, place, twists);
  const { prefix, list, grouping, leading } = projection;

  const isLimited = chance(place.depth === 0 ? 0.4 : 0.3);
  const sortsBySubquery = twists.has('subqueryInOrder') && projection.sortable.length > 0;
  const isOrdered = isLimited || sortsBySubquery || Boolean(leading) || chance(0.3);
  const first = sortsBySubquery ? [scalar(draft, source, place)] : [];
  const order = isOrdered && orderBy(draft, sortKeys(draft, projection, first));
  return {
    sql: statement(words(prefix, list), grouping, order, isLimited && limit(draft)),
    columns: projection.outputs,
    key: keyOf(projection),
    isOrdered,
  };
}

/** Draws FROM and WHERE. `statement(list, ...clauses)` puts the rest around them. */
function body(draft, place, twists = drawTwists(draft, place.depth)) {
  const { chance, pick } = draft.random;
  const { withClause, source: first } = start(draft, place, twists);
  const { source: joined, terms } = join(draft, first, place, twists);
  const source = chance(0.3) ? sources.unqualified(joined) : joined;
  const filtered = () => (chance(0.5) ? source.columns : pick(source.items).columns);

  const pair = place.outer && pairOf(draft, place.outer, source.columns);
  if (pair) terms.push(`${pair[1].sql} = ${pair[0].qualified}`);
  if (chance(place.depth > 0 ? 0.3 : twists.has('oddTerm') ? 0.4 : 0.65))
    terms.push(equality(draft, filtered()));
  if (chance(0.06)) terms.push(equality(draft, filtered()));
  if (twists.has('oddTerm')) terms.push(oddTerm(draft, filtered()));
  if (twists.has('subqueryInWhere')) terms.push(subqueryTerm(draft, source, place));

  const where = terms.length > 0 && `WHERE ${terms.join(' AND ')}`;
  const statement = (list, ...clauses) =>
    words(withClause, 'SELECT', list, 'FROM', source.sql, where, ...clauses);
  return { source, statement };
}

/** The first item of FROM. */
function start(draft, { depth, table = draft.random.pick(draft.tables) }, twists) {
  const { chance, pick } = draft.random;
  if (twists.has('fromWith')) {
    const query = select(draft, { depth: depth + 1, table });
    const name = chance(0.4) ? draft.hide(table) : draft.name();
    const hint = pick(['', '', 'MATERIALIZED']);
    const withClause = words('WITH', name, 'AS', hint, `(${query.sql})`);
    return { withClause, source: sources.derivedSource(draft, name, query) };
  }
  if (twists.has('fromSubquery')) return { source: subquery(draft, { depth: depth + 1, table }) };
  if (twists.has('fromView')) return { source: viewSource(draft, table) };
  if (twists.has('columnAliases')) return { source: sources.renamedSource(draft, table) };
  return { source: sources.tableSource(draft, table) };
}

function subquery(draft, place) {
  const query = select(draft, place);
  return sources.derivedSource(draft, `(${query.sql})`, query);
}

function viewSource(draft, table) {
  const view = draft.random.pick(draft.views.filter((it) => it.table === table));
  return view ? sources.derivedSource(draft, view.name, view) : sources.tableSource(draft, table);
}

/** The other items of FROM, and the terms that they need in WHERE. */
function join(draft, first, { depth }, twists) {
  const { chance, pick } = draft.random;
  const terms = [];
  let source = first;
  const inner = () => ({ depth: depth + 1, table: relativeOf(draft, source.columns) });
  const next = (to = source) =>
    (chance(0.1) ? viewSource : sources.tableSource)(draft, relativeOf(draft, to.columns));
  const add = (right, kind) => (source = sources.joinOn(draft, source, right, kind));

  if (twists.has('join') || twists.has('secondJoin')) add(next());
  if (twists.has('secondJoin')) add(next());
  if (twists.has('nestedJoin')) {
    const middle = next();
    add(sources.joinOn(draft, middle, next(middle)));
  }
  if (twists.has('joinSubquery')) add(subquery(draft, inner()));
  if (twists.has('joinLateral')) {
    const right = subquery(draft, { ...inner(), outer: source.columns });
    const sql = `${source.sql} ${pick(['JOIN', 'LEFT JOIN'])} LATERAL ${right.sql} ON true`;
    source = sources.combined(sql, source, right);
  }
  if (twists.has('antiJoin')) {
    const right = next();
    const { joinedBy = right.columns[0] } = add(right, 'LEFT JOIN');
    terms.push(`${pick([joinedBy, joinedBy, pick(right.columns)]).sql} IS NULL`);
  }
  if (twists.has('joinSeries')) source = sources.joinSeries(draft, source);
  if (twists.has('joinByName')) source = sources.joinByName(draft, source, next());
  else if (twists.has('commaJoin')) {
    const right = next();
    const pair = pairOf(draft, source.columns, right.columns);
    if (pair) terms.push(`${pair[0].sql} = ${pair[1].sql}`);
    source = sources.combined(`${source.sql}, ${right.sql}`, source, right);
  }
  return { source, terms };
}

function project(draft, source, place, twists) {
  if (twists.has('groups')) return outputs.groups(draft, source);
  if (twists.has('distinct')) return outputs.distinct(draft, source);
  const options = { isNested: place.depth > 0, tradesNames: twists.has('tradedNames') };
  if (twists.has('distinctOn')) return outputs.distinctOn(draft, source, options);
  const extras = [
    twists.has('expression') && outputs.expression(draft, source),
    twists.has('wholeRow') && outputs.wholeRow(draft, source),
    twists.has('window') && outputs.windowCall(draft, source),
    twists.has('setReturning') && outputs.setReturningCall(draft, source),
    twists.has('subqueryInList') && scalar(draft, source, place),
  ].filter(Boolean);
  return outputs.rows(draft, source, { ...options, extras });
}

/** Whether two are the same value. An unqualified column is still the same one. */
function isSame(a, b) {
  const isColumn = (it) => it.qualified && !it.isMerged;
  return isColumn(a) && isColumn(b) ? a.qualified === b.qualified : a.sql === b.sql;
}

/** The names of the outputs that tell rows apart, if it has them all. */
function keyOf({ identity, outputs }) {
  const names = identity.map((column) => outputs.find((it) => isSame(it, column))?.name);
  return names.every(Boolean) ? names : undefined;
}

/** Writes each key as an ordinal, an output's name, or a column of the source. */
function sortKeys({ random }, { outputs, identity, sortable, leading = [] }, first) {
  const named = (name) => outputs.filter((it) => it.name === name);
  function spell(key) {
    const index = key.type.isLoose ? -1 : outputs.findIndex((it) => isSame(it, key));
    if (index >= 0 && (key.isComputed || random.chance(0.4))) {
      const { name } = outputs[index];
      return named(name).length === 1 && random.chance(0.6) ? name : String(index + 1);
    }
    // A bare name means an output before it means a column.
    const isHidden = named(key.sql).some((it) => !isSame(it, key));
    return isHidden ? key.qualified : key.sql;
  }
  const chosen = random.some([...sortable, ...outputs], random.below(2));
  const keys = [...chosen, ...identity].map((it) => ({ ...it, sql: spell(it) }));
  return [...leading, ...first, ...keys];
}

/** Where a subquery of an expression stands. */
function placeUnder(draft, source, { depth }, isCorrelated) {
  const table = relativeOf(draft, source.columns);
  return { depth: depth + 1, table, outer: isCorrelated ? source.columns : undefined };
}

/** A subquery with one value. */
function scalar(draft, outer, place) {
  const { chance, pick } = draft.random;
  const { source, statement } = body(draft, placeUnder(draft, outer, place, chance(0.8)));
  const isAggregate = chance(0.6);
  const { sql, type } = isAggregate ? outputs.aggregate(draft, source) : pick(source.columns);
  const query = isAggregate ? statement(sql) : statement(sql, orderOf(draft, source), 'LIMIT 1');
  return outputs.computed(`(${query})`, type, 'found');
}

function subqueryTerm(draft, outer, place) {
  const { chance, pick, weighted } = draft.random;
  const not = chance(0.35) && 'NOT';

  function exists() {
    const inner = placeUnder(draft, outer, place, chance(0.9));
    const sql = chance(0.7) ? body(draft, inner).statement('1') : select(draft, inner).sql;
    return words(not, `EXISTS (${sql})`);
  }
  function member() {
    const { source, statement } = body(draft, placeUnder(draft, outer, place, chance(0.15)));
    const [a, b] = pairOf(draft, outer.columns, source.columns) ?? [];
    if (!a) return exists();
    const order = orderOf(draft, source);
    return weighted(
      [5, () => words(a.sql, not, `IN (${statement(b.sql)})`)],
      [2, () => words(a.sql, not, `IN (${statement(b.sql, order, limit(draft))})`)],
      [1, () => `${a.sql} ${pick(['= ANY', '<> ALL', '>= ALL'])} (${statement(b.sql)})`],
      [2, () => `${a.sql} = (${statement(b.sql, order, 'LIMIT 1')})`],
    )();
  }
  function compared() {
    const { sql, type } = scalar(draft, outer, place);
    if (type.isOpaque) return `${sql} IS NOT NULL`;
    return `${sql} ${pick(['=', '<>', '>='])} ${draft.valueFor({ type })}`;
  }
  const term = weighted([4, exists], [4, member], [1, compared])();
  return chance(0.12) ? `(${term} OR ${equality(draft, outer.columns)})` : term;
}

function setOperation(draft, place) {
  const { chance, pick, some } = draft.random;
  const inner = { ...place, depth: place.depth + 1 };
  const left = body(draft, inner);
  const right = body(draft, {
    ...inner,
    table: chance(0.5) ? left.source.items[0].table : undefined,
  });
  const pairs = some(outputs.exact(left.source.columns), 3).flatMap((a) => {
    const alike = right.source.columns.filter((b) => areComparable(a, b));
    const b = alike.find(({ name }) => name === a.name) ?? pick(alike);
    return b ? [[a, b]] : [];
  });
  if (pairs.length === 0) pairs.push(times(2, () => outputs.computed('1', TYPES.int)));
  const isFirst = ([a], index) => pairs.findIndex(([it]) => it.name === a.name) === index;
  const [columns, others] = [0, 1].map((side) => pairs.filter(isFirst).map((it) => it[side]));
  const listOf = (side) => side.map((it, n) => `${it.sql} AS ${columns[n].name}`).join(', ');
  const operator = pick(['UNION', 'UNION ALL', 'UNION ALL', 'INTERSECT', 'EXCEPT', 'EXCEPT ALL']);
  const isOrdered = chance(0.4);
  const ordinals = columns.map(({ type }, index) => ({ type, sql: String(index + 1) }));
  const sql = words(
    `(${left.statement(listOf(columns))}) ${operator} (${right.statement(listOf(others))})`,
    isOrdered && `${orderBy(draft, ordinals)} ${limit(draft)}`,
  );
  return { sql, columns, isOrdered };
}

module.exports = { select };
