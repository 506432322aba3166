// Follows the clauses of one `SELECT`, in the order in which they take effect.
import type { Node, ResTarget, SelectStmt, WithClause } from 'libpg-query';
import { partsOf } from '../sql/nodes';
import type { Statement } from '../sql/statement';
import { renamed, traceFrom } from './from';
import { addConditions, addStep, computedFrom, markAsDeciding, markAsUsed } from './lineage';
import { NotUnderstood, opaqueRows, valuesOf } from './lineage';
import type { Field, ItemId, Rows, Value } from './lineage';
import { fieldNamed, Scope } from './scope';
import { Trace, type Schema } from './trace';

export interface Lineage {
  trace: Trace;
  /** The result's columns. Empty if there are several results. */
  fields: Field[];
}

/** Returns `undefined` if the statement is not understood. */
export function lineageOf(statement: Statement, schema: Schema): Lineage | undefined {
  const trace: Trace = new Trace(statement, schema, (...subquery) =>
    traceSelect(trace, ...subquery),
  );
  try {
    const [fields = [], other] = statement.queries.map((query) => {
      if (!('SelectStmt' in query)) throw new NotUnderstood();
      const result = traceSelect(trace, query.SelectStmt, Scope.around(), true);
      markAsUsed(valuesOf(result.fields));
      return result.fields;
    });
    return { trace, fields: other ? [] : fields };
  } catch (error) {
    if (error instanceof NotUnderstood) return undefined;
    throw error;
  }
}

/** `isResult` is true if its rows go straight to the client. */
function traceSelect(trace: Trace, select: SelectStmt, outer: Scope, isResult = false): Rows {
  const { withClause, larg, rarg, ...rest } = select;
  const items = trace.watchItems();
  const around = withQueries(trace, withClause, outer);
  if (!larg || !rarg) return traceClauses(trace, rest, around, isResult);

  // It can be sorted only by its own columns.
  const { fields } = traceSelect(trace, larg, around);
  markAsDeciding(valuesOf([...fields, ...traceSelect(trace, rarg, around).fields]));
  markAsDeciding([trace.value([rest.limitCount, rest.limitOffset], around)]);
  return opaqueRows(items().inputs, fields);
}

function traceClauses(trace: Trace, select: SelectStmt, around: Scope, isResult: boolean): Rows {
  const {
    fromClause,
    whereClause,
    targetList = [],
    groupClause = [],
    havingClause,
    ...last
  } = select;
  const { distinctClause, sortClause = [], limitCount, limitOffset, ...others } = last;
  // Locks change no result.
  const rest = { ...others, lockingClause: undefined };
  const items = trace.watchItems();
  const from = traceFrom(trace, fromClause, around);
  const scope = around.withLevel(from);
  if (whereClause) {
    addConditions(from, trace.equationsIn(whereClause, scope));
    addStep(from, { kind: 'filter', inputs: markAsDeciding([trace.value(whereClause, scope)]) });
  }

  // An aggregate depends on all the rows of its group.
  const grouped = groupClause.length > 0 ? items().inputs : [];
  const overGroup = (value: Value): Value =>
    isOwnColumn(value, from) ? value : withInputs(value, grouped);
  const fields = targetList
    .flatMap((it) => ('ResTarget' in it ? fieldsOf(trace, it.ResTarget, scope) : []))
    .map((field) => ({ ...field, value: overGroup(field.value) }));
  const keyOf = (node: Node | undefined, preferred: readonly Field[]): Value =>
    overGroup(sortOrGroupKey(trace, node, scope, fields, preferred));
  const groupKeys = groupClause.map((it) => keyOf(it, from.fields));
  const sortKeys = sortClause.map((it) => keyOf('SortBy' in it ? it.SortBy.node : it, fields));
  const distinctOn = distinctClause?.filter((it) => Object.keys(it).length > 0) ?? [];
  const having = overGroup(trace.value(havingClause, scope));
  const cut = trace.value([limitCount, limitOffset], around);

  const values = [...valuesOf(fields), ...groupKeys, ...sortKeys, having, cut];
  const hasOtherClauses = Object.values(rest).some((it) => typeof it === 'object');
  const hasGroupingSets = groupClause.some((it) => 'GroupingSet' in it);
  if (
    hasOtherClauses ||
    hasGroupingSets ||
    distinctOn.length > 0 ||
    computedFrom(values).spansRows
  ) {
    markAsDeciding([
      ...values,
      ...distinctOn.map((it) => keyOf(it, fields)),
      trace.value(rest, scope),
    ]);
    return opaqueRows(items().inputs, fields);
  }

  let rows: Rows = { ...from, fields };
  if (groupKeys.length > 0) rows = group(rows, groupKeys);
  if (havingClause) addStep(rows, { kind: 'filter', inputs: markAsDeciding([having]) });
  if (distinctClause) rows = group(rows, valuesOf(fields));
  const [hasLimit, hasOffset] = [Boolean(limitCount), Boolean(limitOffset)];
  sort(rows, sortKeys, isResult && !hasLimit && !hasOffset);
  if (!hasLimit && !hasOffset) return rows;
  if (limitOffset) trace.noteOffset(limitOffset, scope);
  addStep(rows, { kind: 'cut', inputs: markAsDeciding([cut]), hasLimit, hasOffset });
  return { ...rows, filterable: [] };
}

function group(rows: Rows, keys: readonly Value[]): Rows {
  const columns = keys.flatMap((key) => (isOwnColumn(key, rows) && key.plain) || []);
  // Beside a row's id, its other columns tell no rows apart.
  const identified = columns.filter(({ column }) => column.isId).map(({ read }) => read);
  markAsDeciding(keys.filter(({ plain }) => !plain || !identified.includes(plain.read)));
  markAsUsed(keys);
  addStep(rows, { kind: 'group', inputs: computedFrom(keys).inputs });
  return { ...rows, uniques: columns.length === keys.length ? [columns] : [] };
}

/** `isLast` is true if nothing is picked by the order, so that only the shown rows' values matter. */
function sort(rows: Rows, keys: readonly Value[], isLast: boolean): void {
  for (const { plain } of keys) if (plain) plain.read.isSorted = true;
  if (isLast) markAsUsed(keys);
  else addStep(rows, { kind: 'sort', inputs: markAsDeciding(keys) });
}

/** A bare name means one of `preferred` first, and else a column of the result or of the `FROM`. */
function sortOrGroupKey(
  trace: Trace,
  node: Node | undefined,
  scope: Scope,
  fields: readonly Field[],
  preferred: readonly Field[],
): Value {
  // A number is a place in the result. Which one, the template does not tell.
  if (node && 'A_Const' in node) return computedFrom(valuesOf(fields));
  const [name, more] = node && 'ColumnRef' in node ? partsOf(node.ColumnRef.fields) : [];
  if (name === undefined || more !== undefined) return withoutAliases(trace, node, scope, fields);
  const certain = fieldNamed(preferred, name);
  if (certain) return certain.value;
  const mayBeMeant = (it: Field): boolean => it.name === undefined || it.name === name;
  const found = valuesOf([...fields, ...preferred].filter(mayBeMeant));
  if (fieldNamed(fields, name)) return computedFrom(found);
  const input = trace.value(node, scope);
  return found.length > 0 ? computedFrom([...found, input]) : input;
}

/** In `GROUP BY (1, b)` and in grouping sets, the members may still be places and aliases. */
function withoutAliases(
  trace: Trace,
  node: Node | undefined,
  scope: Scope,
  fields: readonly Field[],
) {
  const isList = node && ('RowExpr' in node || 'GroupingSet' in node);
  const value = trace.value(node, scope);
  return isList ? computedFrom([value, ...valuesOf(fields)]) : value;
}

function fieldsOf(trace: Trace, { name, val }: ResTarget, scope: Scope): Field[] {
  const parts = val && 'ColumnRef' in val ? partsOf(val.ColumnRef.fields) : [];
  if (parts.at(-1) === '') return trace.fieldsOf(parts, scope);
  const value = trace.value(val, scope);
  if (val && 'A_Indirection' in val && val.A_Indirection.indirection?.some((it) => 'A_Star' in it))
    return [{ name: undefined, value, isMany: true }];
  const called = val && 'FuncCall' in val ? partsOf(val.FuncCall.funcname) : [];
  return [{ name: name ?? parts.at(-1) ?? called.at(-1), value }];
}

/** A column of an outer query is just a value here. */
function isOwnColumn({ plain }: Value, { reads }: Rows): boolean {
  return plain !== undefined && reads.includes(plain.read);
}

function withInputs(value: Value, inputs: readonly ItemId[]): Value {
  return computedFrom([value, { columns: [], inputs }]);
}

/** Without `RECURSIVE`, a query sees only those before it, and its own name may mean a table. */
function withQueries(trace: Trace, { ctes = [], recursive }: WithClause = {}, outer: Scope): Scope {
  const queries = ctes.map((it) => {
    const {
      ctename = '',
      ctequery,
      aliascolnames,
    } = 'CommonTableExpr' in it ? it.CommonTableExpr : {};
    if (!ctequery || !('SelectStmt' in ctequery)) throw new NotUnderstood();
    return { name: ctename, select: ctequery.SelectStmt, columns: aliascolnames };
  });
  if (!recursive) {
    return queries.reduce(
      (scope, { name, select, columns }) =>
        scope.withQuery(name, () => renamed(traceSelect(trace, select, scope), columns)),
      outer,
    );
  }
  const scope = queries.reduce((it, { name }) => it.withQuery(name, () => opaqueRows([])), outer);
  for (const { select } of queries)
    markAsDeciding(valuesOf(traceSelect(trace, select, scope).fields));
  return scope;
}
