// Finds the terms of a `WHERE` or an `ON` that limit a table to certain rows.
import type { A_Expr, Node, TypeName } from 'libpg-query';
import type { KeyKind } from '../tags';
import type { FromItem, Scope } from './scope';
import type { Column, Operand } from './statement';

/** The casts that leave a key's value as it is. */
const CASTS = new Map<string | undefined, KeyKind>([
  ['int2', 'integer'],
  ['int4', 'integer'],
  ['int8', 'integer'],
  ['text', 'text'],
  ['varchar', 'text'],
  ['uuid', 'uuid'],
]);

/** Adds a clause's conditions to those of `filtered`, the items whose rows count only if they pass it. */
export function addConditions(
  clause: Node | undefined,
  scope: Scope,
  filtered: readonly FromItem[],
): void {
  for (const term of termsOf(clause)) {
    for (const [side, otherSide] of sidesOf(term)) {
      const column = columnOf(side, scope);
      if (!column) continue;
      const operands = operandsOf(term, otherSide);
      const other = term.kind === 'AEXPR_OP' ? columnOf(otherSide, scope) : undefined;
      const equals = operands ? { operands } : other && { other };
      const reads = column.reads.filter((read) => filtered.some((item) => item.read === read));
      if (equals)
        for (const read of reads) read.conditions.push({ column: column.name, ...equals });
    }
  }
}

/** The parts of a dotted name. Anything else, such as `*`, gives an empty string. */
export function partsOf(nodes: readonly Node[] = []): string[] {
  return nodes.map((node) => ('String' in node ? (node.String.sval ?? '') : ''));
}

/** The comparisons with `=` that must all be true. One under `OR` or `NOT` need not be. */
function termsOf(clause: Node | undefined): A_Expr[] {
  if (!clause) return [];
  if ('A_Expr' in clause) return partsOf(clause.A_Expr.name).join() === '=' ? [clause.A_Expr] : [];
  const isConjunction = 'BoolExpr' in clause && clause.BoolExpr.boolop === 'AND_EXPR';
  return isConjunction ? (clause.BoolExpr.args ?? []).flatMap(termsOf) : [];
}

function sidesOf({ kind, lexpr, rexpr }: A_Expr): [Node, Node][] {
  if (!lexpr || !rexpr) return [];
  const sides: [Node, Node][] = [[lexpr, rexpr]];
  return kind === 'AEXPR_OP' ? [...sides, [rexpr, lexpr]] : sides;
}

function columnOf(node: Node, scope: Scope): Column | undefined {
  return 'ColumnRef' in node ? scope.column(partsOf(node.ColumnRef.fields)) : undefined;
}

function operandsOf({ kind }: A_Expr, node: Node): Operand[] | undefined {
  if (kind === 'AEXPR_OP') return allOperands([node]);
  if (kind === 'AEXPR_IN') return 'List' in node ? allOperands(node.List.items) : undefined;
  if (kind !== 'AEXPR_OP_ANY') return undefined;
  if ('A_ArrayExpr' in node) return allOperands(node.A_ArrayExpr.elements);
  return allOperands([node])?.map((operand) => ({ ...operand, isArray: true }));
}

function allOperands(nodes: readonly Node[] = []): Operand[] | undefined {
  const operands = nodes.flatMap((node) => castOperandOf(node) ?? []);
  return operands.length === nodes.length ? operands : undefined;
}

export function castOperandOf(node: Node): Operand | undefined {
  if (!('TypeCast' in node)) return operandOf(node);
  const { arg, typeName } = node.TypeCast;
  const [operand, cast] = [arg && operandOf(arg), typeName && kindOf(typeName)];
  return operand && cast && (operand.kind ?? cast) === cast
    ? { ...operand, kind: cast }
    : undefined;
}

/** A literal's value in a template is its place among the literals. */
function operandOf(node: Node): Operand | undefined {
  if ('ParamRef' in node) return { source: 'parameters', index: Number(node.ParamRef.number) - 1 };
  const { ival, sval } = 'A_Const' in node ? node.A_Const : {};
  const index = Number(ival?.ival ?? sval?.sval) - 1;
  return index >= 0 ? { source: 'literals', index, kind: ival && 'integer' } : undefined;
}

/** `varchar(3)` would cut the value short. */
function kindOf({ names, typmods }: TypeName): KeyKind | undefined {
  const [name, schema = 'pg_catalog'] = partsOf(names).toReversed();
  return schema === 'pg_catalog' && !typmods ? CASTS.get(name) : undefined;
}
