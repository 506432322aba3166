// Finds the terms of a `WHERE` or an `ON` that say what an expression equals.
import { isDeepStrictEqual } from 'node:util';
import type { A_Expr, Node, TypeName } from 'libpg-query';
import type { Kind } from '../tags';
import { partsOf } from './nodes';
import type { Operand } from './statement';

/** `side` equals one of some values, or another expression. */
export type Equality = { side: Node } & ({ operands: Operand[] } | { other: Node });

/** The casts that leave a key's value as it is. */
const CASTS = new Map<string | undefined, Kind>([
  ['int2', 'integer'],
  ['int4', 'integer'],
  ['int8', 'integer'],
  ['text', 'text'],
  ['varchar', 'text'],
  ['uuid', 'uuid'],
]);

/** The equalities that hold if the clause is true. One under `NOT` need not. */
export function equalitiesIn(clause: Node | undefined): Equality[] {
  if (clause && 'A_Expr' in clause) return equalitiesOf(clause.A_Expr);
  const { boolop, args = [] } = clause && 'BoolExpr' in clause ? clause.BoolExpr : {};
  if (boolop === 'AND_EXPR') return args.flatMap(equalitiesIn);
  return boolop === 'OR_EXPR' ? args.map(equalitiesIn).reduce(eitherOf) : [];
}

function equalitiesOf(term: A_Expr): Equality[] {
  const { kind, name, lexpr, rexpr } = term;
  if (partsOf(name).join() !== '=' || !lexpr || !rexpr) return [];
  const isPlain = kind === 'AEXPR_OP';
  const equality = (side: Node, other: Node): Equality[] => {
    const operands = operandsOf(term, other);
    if (operands) return [{ side, operands }];
    return isPlain ? [{ side, other }] : [];
  };
  return [...equality(lexpr, rexpr), ...(isPlain ? equality(rexpr, lexpr) : [])];
}

/** From `id = 1 OR id = 2` follows `id IN (1, 2)`. */
function eitherOf(some: readonly Equality[], others: readonly Equality[]): Equality[] {
  return some.flatMap((one) => {
    const other = others.find((it) => 'operands' in it && isSameColumn(it.side, one.side));
    if (!other || !('operands' in one && 'operands' in other)) return [];
    return [{ side: one.side, operands: [...one.operands, ...other.operands] }];
  });
}

function isSameColumn(a: Node, b: Node): boolean {
  return (
    'ColumnRef' in a &&
    'ColumnRef' in b &&
    isDeepStrictEqual(a.ColumnRef.fields, b.ColumnRef.fields)
  );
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
  const { ival, sval, isnull } = 'A_Const' in node ? node.A_Const : {};
  if (isnull) return { source: 'literals', index: 0, constants: [null] };
  const index = Number(ival?.ival ?? sval?.sval) - 1;
  return index >= 0 ? { source: 'literals', index, kind: ival && 'integer' } : undefined;
}

/** `varchar(3)` would cut the value short. */
export function kindOf({ names, typmods }: TypeName): Kind | undefined {
  const [name, schema = 'pg_catalog'] = partsOf(names).toReversed();
  return schema === 'pg_catalog' && !typmods ? CASTS.get(name) : undefined;
}
