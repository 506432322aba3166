import type { InsertStmt, JoinExpr, Node, RangeVar, SelectStmt, WithClause } from 'libpg-query';
import type { Call, Name } from '../database/catalog';
import { mayBeTime, mayMeanNow } from './clock';
import { addConditions, castOperandOf, partsOf } from './conditions';
import { Scope, type FromItem } from './scope';
import type { Operand, Statement, TableRead } from './statement';

/** What `INSERT`, `UPDATE`, `DELETE` and `MERGE` have in common. Before version 18 it is `returningList`. */
type Write = Pick<InsertStmt, 'relation' | 'withClause' | 'returningClause'> & {
  returningList?: unknown;
};

/** Collects the tables and the functions from the parse tree of one query. */
export function statementOf(nodes: readonly Node[]): Statement {
  const walk = new Walk();
  for (const node of nodes) walk.statement(node);
  walk.dropUncertainConditions();
  return walk.found;
}

class Walk {
  readonly found: Statement = {
    reads: [],
    writes: [],
    calls: [],
    temporaries: [],
    hasQuery: false,
    hasControl: false,
    hasClockLiteral: false,
    hasTimeLiteral: false,
  };
  /** The parameters, from 0, that are used somewhere without a cast to text. */
  readonly #uncast = new Set<number>();

  statement(node: Node): void {
    if (readsNothing(node)) {
      this.found.hasControl = true;
      return;
    }
    this.found.hasQuery = true;
    if ('SelectStmt' in node || writeIn(node)) this.#visit(node, Scope.EMPTY);
    else if ('CopyStmt' in node && !node.CopyStmt.is_from) {
      const { relation, query } = node.CopyStmt;
      this.#visit(relation ? { RangeVar: relation } : query, Scope.EMPTY);
    } else {
      this.#refuse(`ran a statement of a kind that is not tracked (${keywordsOf(node)})`);
      this.#noteTemporary(createdBy(node));
    }
  }

  /** A parameter has one type. If another use gives it that, its cast to text may spell it otherwise. */
  dropUncertainConditions(): void {
    const isUncertain = ({ source, index, kind }: Operand): boolean =>
      source === 'parameters' && kind === 'text' && this.#uncast.has(index);
    for (const read of this.found.reads) {
      read.conditions = read.conditions.filter(
        (it) => !('operands' in it && it.operands.some(isUncertain)),
      );
    }
  }

  /** Goes through every field, so that no subquery or call is missed in syntax that is not named here. */
  #visit(value: unknown, scope: Scope): void {
    if (typeof value !== 'object' || value === null) return;
    const node = value as Node;
    const write = writeIn(node);
    if (write) return this.#write(write, scope);
    if ('SelectStmt' in node) return this.#select(node.SelectStmt, scope);
    if ('RangeVar' in node) return void this.#table(node.RangeVar, scope);
    if ('RangeTableSample' in node) this.#refuse('used TABLESAMPLE, which picks rows at random');
    this.found.calls.push(...callsIn(node));
    if ('A_Const' in node) {
      const { sval, ival, fval } = node.A_Const;
      this.found.hasClockLiteral ||= mayMeanNow(sval?.sval);
      this.found.hasTimeLiteral ||= mayBeTime(sval?.sval ?? ival?.ival ?? fval?.fval);
    }
    if ('ParamRef' in node) this.#uncast.add(Number(node.ParamRef.number) - 1);
    const operand = 'TypeCast' in node ? castOperandOf(node) : undefined;
    if (operand?.source === 'parameters' && operand.kind === 'text') return;
    for (const field of Object.values(value)) this.#visit(field, scope);
  }

  #select(select: SelectStmt, outer: Scope): void {
    const { withClause, fromClause, lockingClause, intoClause, larg, rarg, ...rest } = select;
    const around = this.#with(withClause, outer);
    for (const side of [larg, rarg]) if (side) this.#select(side, around);

    const items: FromItem[] = [];
    for (const node of fromClause ?? []) items.push(...this.#from(node, around, [...items]));
    const scope = around.withItems(items);
    addConditions(select.whereClause, scope, items);
    this.#visit(rest, scope);

    if (intoClause) this.#refuse('made a table with SELECT INTO');
    this.#noteTemporary(intoClause?.rel);
    if (lockingClause?.some(skipsLocked)) this.#refuse('used SKIP LOCKED, which depends on locks');
  }

  /** Without `RECURSIVE`, a query sees only those before it, and its own name may mean a table. */
  #with({ ctes = [], recursive }: WithClause = {}, outer: Scope): Scope {
    const names = ctes.map((it) => ('CommonTableExpr' in it && it.CommonTableExpr.ctename) || '');
    for (const [index, cte] of ctes.entries()) {
      this.#visit(cte, outer.withQueries(recursive ? names : names.slice(0, index)));
    }
    return outer.withQueries(names);
  }

  /** `before` has the items to the left, which a `LATERAL` one can see. */
  #from(node: Node, around: Scope, before: readonly FromItem[]): FromItem[] {
    if ('RangeVar' in node) return [this.#table(node.RangeVar, around)];
    if ('JoinExpr' in node) return this.#join(node.JoinExpr, around, before);
    const isApart = 'RangeSubselect' in node && !node.RangeSubselect.lateral;
    this.#visit(node, isApart ? around : around.withItems(before));
    const [fields] = Object.values(node) as [Pick<RangeVar, 'alias'>];
    return [{ name: fields.alias?.aliasname }];
  }

  #join(join: JoinExpr, around: Scope, before: readonly FromItem[]): FromItem[] {
    const left = join.larg ? this.#from(join.larg, around, before) : [];
    const right = join.rarg ? this.#from(join.rarg, around, [...before, ...left]) : [];
    const both = [...left, ...right];
    const scope = around.withItems(both);
    // An outer join keeps the rows of one side, or of both, whether or not they pass.
    const filtered: Record<string, FromItem[]> = {
      JOIN_INNER: both,
      JOIN_LEFT: right,
      JOIN_RIGHT: left,
    };
    addConditions(join.quals, scope, filtered[String(join.jointype)] ?? []);
    this.#visit(join.quals, scope);
    // These hide names, or merge columns.
    return join.alias || join.usingClause || join.isNatural ? [{ name: undefined }] : both;
  }

  #table(table: RangeVar, scope: Scope): FromItem {
    const { schema, name } = nameOf(table);
    const { aliasname, colnames } = table.alias ?? {};
    const item = aliasname === undefined ? { name, schema } : { name: aliasname };
    if (schema === undefined && scope.queryNames.includes(name)) return item;
    const read: TableRead = { schema, name, conditions: [] };
    this.found.reads.push(read);
    return colnames ? item : { ...item, read };
  }

  #write({ withClause, relation = {}, ...rest }: Write, outer: Scope): void {
    this.found.writes.push(nameOf(relation));
    const scope = this.#with(withClause, outer).withItems([{ name: undefined }]);
    const { calls } = this.found;
    const callsBefore = calls.length;
    this.#visit(rest, scope);
    // As in `SET expires = now()`, where the handler never sees the result.
    if (!rest.returningClause && !rest.returningList) calls.length = callsBefore;
  }

  #noteTemporary(table: RangeVar | undefined): void {
    const isTemporary = table?.relpersistence === 't' || table?.schemaname === 'pg_temp';
    if (isTemporary) this.found.temporaries.push(nameOf(table).name);
  }

  #refuse(problem: string): void {
    this.found.problem ??= problem;
  }
}

function writeIn(node: Node): Write | undefined {
  if ('InsertStmt' in node) return node.InsertStmt;
  if ('UpdateStmt' in node) return node.UpdateStmt;
  if ('DeleteStmt' in node) return node.DeleteStmt;
  return 'MergeStmt' in node ? node.MergeStmt : undefined;
}

/** A setting with a dot in its name is the application's own, and may hold anything. */
function readsNothing(node: Node): boolean {
  if ('VariableSetStmt' in node) return node.VariableSetStmt.name !== 'TRANSACTION SNAPSHOT';
  if ('VariableShowStmt' in node) return !node.VariableShowStmt.name?.includes('.');
  return ['TransactionStmt', 'DiscardStmt', 'DeallocateStmt', 'LockStmt'].some((it) => it in node);
}

/** Such as `DECLARE CURSOR`. */
function keywordsOf(node: Node): string {
  const [type = ''] = Object.keys(node);
  return (type.replace('Stmt', '').match(/[A-Z][a-z]*/g) ?? []).join(' ').toUpperCase();
}

function createdBy(node: Node): RangeVar | undefined {
  if ('CreateStmt' in node) return node.CreateStmt.relation;
  if ('CreateTableAsStmt' in node) return node.CreateTableAsStmt.into?.rel;
  return 'ViewStmt' in node ? node.ViewStmt.view : undefined;
}

function callsIn(node: Node): Call[] {
  if ('FuncCall' in node) return [call('function', partsOf(node.FuncCall.funcname))];
  if ('A_Expr' in node) return [call('operator', partsOf(node.A_Expr.name))];
  if ('SubLink' in node) return [call('operator', partsOf(node.SubLink.operName))];
  if ('TypeCast' in node) return [call('cast', partsOf(node.TypeCast.typeName?.names))];
  if ('A_Indirection' in node) return callsBy('attribute', node.A_Indirection.indirection);
  if ('ColumnRef' in node) return callsBy('field', node.ColumnRef.fields?.slice(1));
  if (!('SQLValueFunction' in node)) return [];
  // Such as SVFOP_CURRENT_TIME_N, for current_time(3).
  const name = String(node.SQLValueFunction.op).replace(/^SVFOP_|_N$/g, '');
  return [call('function', [name.toLowerCase()])];
}

function callsBy(kind: Call['kind'], fields: readonly Node[] | undefined): Call[] {
  return partsOf(fields).map((name) => call(kind, [name]));
}

function call(kind: Call['kind'], parts: readonly string[]): Call {
  return { kind, schema: parts.at(-2), name: parts.at(-1) ?? '' };
}

function skipsLocked(node: Node): boolean {
  return 'LockingClause' in node && node.LockingClause.waitPolicy === 'LockWaitSkip';
}

function nameOf({ schemaname, relname = '' }: RangeVar): Name {
  return { schema: schemaname, name: relname };
}
