import type { InsertStmt, Node, RangeVar, SelectStmt, WithClause } from 'libpg-query';
import { mayBeTime } from '../../shared/given-time';
import { mayMeanNow } from './clock';
import { castOperandOf } from './equalities';
import { callsIn, nameOf, partsOf, SYSTEM_COLUMNS } from './nodes';
import type { Statement } from './statement';

/** The names of the `WITH` queries that are visible at one place. */
type QueryNames = readonly string[];

/** What `INSERT`, `UPDATE`, `DELETE` and `MERGE` have in common. Before version 18 it is `returningList`. */
type Write = Pick<InsertStmt, 'relation' | 'withClause' | 'returningClause'> & {
  returningList?: unknown;
};

/** Collects the tables and the functions from the parse tree of one query. */
export function statementOf(nodes: readonly Node[]): Statement {
  const walk = new Walk();
  for (const node of nodes) walk.statement(node);
  return walk.found;
}

class Walk {
  readonly found: Statement = {
    queries: [],
    reads: [],
    writes: [],
    calls: [],
    temporaries: [],
    hasControl: false,
    hasClockLiteral: false,
    hasTimeLiteral: false,
    uncast: new Set(),
  };

  statement(node: Node): void {
    if (readsNothing(node)) {
      this.found.hasControl = true;
      return;
    }
    this.found.queries.push(node);
    if ('SelectStmt' in node || writeIn(node)) this.#visit(node, []);
    else if ('CopyStmt' in node && !node.CopyStmt.is_from) {
      const { relation, query } = node.CopyStmt;
      this.#visit(relation ? { RangeVar: relation } : query, []);
    } else {
      this.#refuse(`ran a statement of a kind that is not tracked (${keywordsOf(node)})`);
      this.#noteTemporary(createdBy(node));
    }
  }

  /** Goes through every field, so that no subquery or call is missed in syntax that is not named here. */
  #visit(value: unknown, names: QueryNames): void {
    if (typeof value !== 'object' || value === null) return;
    const node = value as Node;
    const write = writeIn(node);
    if (write) return this.#write(write, names);
    if ('SelectStmt' in node) return this.#select(node.SelectStmt, names);
    if ('RangeVar' in node) return this.#table(node.RangeVar, names);
    if ('RangeTableSample' in node) this.#refuse('used TABLESAMPLE, which picks rows at random');
    this.found.calls.push(...callsIn(node).map((call) => ({ ...call, node })));
    const column = 'ColumnRef' in node ? partsOf(node.ColumnRef.fields).at(-1) : undefined;
    if (column && SYSTEM_COLUMNS.has(column)) this.found.systemColumn = column;
    if ('A_Const' in node) {
      const { sval, ival, fval } = node.A_Const;
      this.found.hasClockLiteral ||= mayMeanNow(sval?.sval);
      this.found.hasTimeLiteral ||= mayBeTime(sval?.sval ?? ival?.ival ?? fval?.fval);
    }
    if ('ParamRef' in node) this.found.uncast.add(Number(node.ParamRef.number) - 1);
    const operand = 'TypeCast' in node ? castOperandOf(node) : undefined;
    if (operand?.source === 'parameters' && operand.kind === 'text') return;
    for (const field of Object.values(value)) this.#visit(field, names);
  }

  #select(select: SelectStmt, outer: QueryNames): void {
    const { withClause, fromClause, lockingClause, intoClause, larg, rarg, ...rest } = select;
    const names = this.#with(withClause, outer);
    for (const side of [larg, rarg]) if (side) this.#select(side, names);
    this.#visit([fromClause, rest], names);

    if (intoClause) this.#refuse('made a table with SELECT INTO');
    this.#noteTemporary(intoClause?.rel);
    if (lockingClause?.some(skipsLocked)) this.#refuse('used SKIP LOCKED, which depends on locks');
  }

  /** Without `RECURSIVE`, a query sees only those before it, and its own name may mean a table. */
  #with({ ctes = [], recursive }: WithClause = {}, outer: QueryNames): QueryNames {
    const names = ctes.map((it) => ('CommonTableExpr' in it && it.CommonTableExpr.ctename) || '');
    for (const [index, cte] of ctes.entries()) {
      this.#visit(cte, [...outer, ...(recursive ? names : names.slice(0, index))]);
    }
    return [...outer, ...names];
  }

  #table(table: RangeVar, names: QueryNames): void {
    const read = nameOf(table);
    if (read.schema !== undefined || !names.includes(read.name)) this.found.reads.push(read);
  }

  #write({ withClause, relation = {}, ...rest }: Write, outer: QueryNames): void {
    this.found.writes.push(nameOf(relation));
    const names = this.#with(withClause, outer);
    const { calls } = this.found;
    const callsBefore = calls.length;
    this.#visit(rest, names);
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

function skipsLocked(node: Node): boolean {
  return 'LockingClause' in node && node.LockingClause.waitPolicy === 'LockWaitSkip';
}
