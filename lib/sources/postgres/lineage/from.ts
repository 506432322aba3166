// Follows the items of a `FROM`, and the joins between them.
import type { Alias, JoinExpr, Node, RangeVar } from 'libpg-query';
import { nameOf, partsOf } from '../sql/nodes';
import type { Parsed } from '../sql/parser';
import { addConditions, addStep, computedFrom, equationsOf, markAsDeciding } from './lineage';
import { NotUnderstood, opaqueRows, valuesOf } from './lineage';
import type { Equation, Field, ItemId, Read, Rows, Value } from './lineage';
import { fieldNamed, Scope, type Item, type Level } from './scope';
import type { Trace } from './trace';

/** One side of a join. */
interface Side extends Rows, Level {
  /** The items on which its rows depend, and those of them that are within it. */
  inputs: ItemId[];
  added: ItemId[];
}

/** How two sides are matched. */
interface Match {
  equations: Equation[];
  values: Value[];
  fields: Field[];
}

const NOTHING: Side = { ...opaqueRows([], []), items: [], inputs: [], added: [] };

export function traceFrom(trace: Trace, nodes: readonly Node[] = [], around: Scope): Rows & Level {
  return nodes.reduce((left: Side, node) => {
    const right = traceItem(trace, node, around, left);
    const all = { equations: [], values: [], fields: [...left.fields, ...right.fields] };
    return left === NOTHING ? right : join(left, right, 'JOIN_INNER', all);
  }, NOTHING);
}

/** `before` has the items to the left, which a `LATERAL` one can see. */
function traceItem(trace: Trace, node: Node, around: Scope, before: Level): Side {
  if ('JoinExpr' in node) return traceJoin(trace, node.JoinExpr, around, before);
  const items = trace.watchItems();
  const id = trace.newItem();
  const [{ alias }] = Object.values(node) as [{ alias?: Alias }];
  const rows = renamed(rowsOf(trace, node, around, before), alias?.colnames);
  // Even a constant depends on its item, since an outer join may put a null in its place.
  const fields = rows.fields.map(({ value, ...field }) => ({
    ...field,
    value: { ...value, inputs: [...value.inputs, id] },
  }));
  const own = 'RangeVar' in node && !alias ? nameOf(node.RangeVar) : { name: alias?.aliasname };
  return { ...rows, fields, items: [{ ...own, fields }], ...items() };
}

function rowsOf(trace: Trace, node: Node, around: Scope, before: Level): Rows {
  if ('RangeVar' in node) return rowsNamed(trace, node.RangeVar, around);
  const { subquery, lateral = true } =
    'RangeSubselect' in node ? { lateral: false, ...node.RangeSubselect } : {};
  const scope = lateral ? around.withLevel(before) : around;
  if (subquery && 'SelectStmt' in subquery) return trace.select(subquery.SelectStmt, scope);
  return opaqueRows(markAsDeciding([trace.value(node, scope)]));
}

function rowsNamed(trace: Trace, range: RangeVar, scope: Scope): Rows {
  const name = nameOf(range);
  const query = name.schema === undefined ? scope.queries.get(name.name) : undefined;
  if (query) return query();
  const items = trace.watchItems();
  const { table, views, isOneOfMore } = trace.schema.lookUp(name);
  const meanings = views.map((view) => rowsOfView(trace, view));
  if (table) meanings.push(rowsOfTable(trace.newRead(table, scope.constants ? undefined : name)));
  if (meanings[0] && meanings.length === 1 && !isOneOfMore) return meanings[0];
  for (const { fields } of meanings) markAsDeciding(valuesOf(fields));
  return opaqueRows(items().inputs);
}

function rowsOfView(trace: Trace, { statement, literals }: Parsed): Rows {
  const [query] = statement.queries;
  if (!query || !('SelectStmt' in query)) throw new NotUnderstood();
  return trace.select(query.SelectStmt, Scope.around(literals));
}

function rowsOfTable(read: Read): Rows {
  const [{ table }, inputs] = [read, [read.id]];
  const columns = table.columns.map((column) => ({ read, column }));
  const fields: Field[] = columns.map((it) => ({
    name: it.column.name,
    value: it.column.isVirtual ? { columns, inputs } : { columns: [it], inputs, plain: it },
  }));
  return {
    fields: table.isComplete ? fields : [...opaqueRows(inputs).fields, ...fields],
    reads: [read],
    filterable: [read],
    uniques: columns.filter(({ column }) => column.isUnique).map((it) => [it]),
  };
}

/** For an alias that names the first columns. */
export function renamed(rows: Rows, colnames: readonly Node[] | undefined): Rows {
  if (!colnames) return rows;
  const names = partsOf(colnames);
  if (!rows.fields.some(({ isMany }) => isMany))
    return {
      ...rows,
      fields: rows.fields.map((it, at) => ({ ...it, name: names[at] ?? it.name })),
    };
  const value = computedFrom(valuesOf(rows.fields));
  const fields = [
    ...names.map((name) => ({ name, value })),
    { name: undefined, value, isMany: true },
  ];
  return { ...rows, fields };
}

function traceJoin(trace: Trace, expression: JoinExpr, around: Scope, before: Level): Side {
  const { larg, rarg, quals, alias, jointype = '' } = expression;
  if (!larg || !rarg || expression.join_using_alias) throw new NotUnderstood();
  const items = trace.watchItems();
  const left = traceItem(trace, larg, around, before);
  const right = traceItem(trace, rarg, around, beside(before, left));
  const scope = around.withLevel(beside(left, right));
  const match = quals
    ? {
        ...scope.level,
        equations: trace.equationsIn(quals, scope),
        values: [trace.value(quals, scope)],
      }
    : matchByName(left, right, expression);
  const joined = { ...join(left, right, jointype, match), ...items() };
  if (!alias) return joined;
  const { fields } = renamed(joined, alias.colnames);
  const item: Item = { name: alias.aliasname, fields };
  return { ...joined, fields, items: [item] };
}

function join(left: Side, right: Side, type: string, { equations, values, fields }: Match): Side {
  const condition = markAsDeciding(values);
  for (const [side, other, keeping] of [
    [left, right, 'JOIN_LEFT'],
    [right, left, 'JOIN_RIGHT'],
  ] as const) {
    const inputs = [...condition, ...other.inputs];
    if (type !== keeping && type !== 'JOIN_FULL') addConditions(side, equations);
    if (type !== keeping)
      addStep(side, { kind: type === 'JOIN_INNER' ? 'filter' : 'optional', inputs });
    else
      addStep(side, {
        kind: 'extend',
        inputs,
        added: other.added,
        isToOne: matchesOne(other, equations),
      });
  }
  const optional = { JOIN_LEFT: right, JOIN_RIGHT: left }[type];
  for (const { matchedBy } of optional?.reads ?? []) matchedBy.push(...equations);
  return {
    fields,
    items: [...left.items, ...right.items],
    reads: [...left.reads, ...right.reads],
    filterable: [...left.filterable, ...right.filterable],
    uniques: [],
    inputs: [...left.inputs, ...right.inputs, ...condition],
    added: [...left.added, ...right.added],
  };
}

/** True if at most one of a side's rows matches a row of the other. */
function matchesOne({ uniques, reads }: Side, equations: readonly Equation[]): boolean {
  const given = equations.filter((it) => 'other' in it && !reads.includes(it.other.read));
  return uniques.some((columns) =>
    columns.every((it) => given.some(({ column }) => column === it)),
  );
}

/** For `USING` and `NATURAL`, which put one column in the place of each pair. */
function matchByName(
  left: Side,
  right: Side,
  { usingClause, isNatural, jointype }: JoinExpr,
): Match {
  const both = [...left.fields, ...right.fields];
  if (isNatural && both.some(({ name }) => name === undefined)) throw new NotUnderstood();
  const common = left.fields.flatMap(({ name = '' }) =>
    fieldNamed(right.fields, name) ? name : [],
  );
  const names = isNatural ? common : partsOf(usingClause);
  const match: Match = { equations: [], values: [], fields: [] };
  for (const name of names) {
    const [a, b] = [left, right].map(({ fields }) => fieldNamed(fields, name)?.value);
    if (!a || !b) throw new NotUnderstood();
    const equations = [...equationsOf(a.plain, b.plain), ...equationsOf(b.plain, a.plain)];
    const kept = jointype === 'JOIN_RIGHT' ? b : a;
    const isKept = equations.length > 0 && jointype !== 'JOIN_FULL';
    match.equations.push(...equations);
    match.values.push(a, b);
    match.fields.push({
      name,
      value: isKept ? { ...kept, isConverted: true } : computedFrom([a, b]),
    });
  }
  match.fields.push(...both.filter(({ name }) => name === undefined || !names.includes(name)));
  return match;
}

function beside(left: Level, right: Level): Level {
  return { items: [...left.items, ...right.items], fields: [...left.fields, ...right.fields] };
}
