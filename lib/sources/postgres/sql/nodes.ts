// Reads the nodes of a parse tree.
import type { Node, RangeVar } from 'libpg-query';
import type { Call, Name } from '../database/catalog';

/** These change with any update of a row, even one that sets the same values. */
export const SYSTEM_COLUMNS = new Set(['ctid', 'xmin', 'xmax', 'cmin', 'cmax']);

/** The parts of a dotted name. Anything else, such as `*`, gives an empty string. */
export function partsOf(nodes: readonly Node[] = []): string[] {
  return nodes.map((node) => ('String' in node ? (node.String.sval ?? '') : ''));
}

export function nameOf({ schemaname, relname = '' }: RangeVar): Name {
  return { schema: schemaname, name: relname };
}

export function callsIn(node: Node): Call[] {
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
