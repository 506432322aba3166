// What a statement's text tells, before the catalog is asked.
import type { Node } from 'libpg-query';
import type { Call, Name } from '../database/catalog';
import type { Kind } from '../tags';

/** All the statements of one query. */
export interface Statement {
  /** Those that are not of the kind of `BEGIN` and `SET`, which read nothing. */
  queries: Node[];
  reads: Name[];
  writes: Name[];
  /** Each with the node that makes it. */
  calls: (Call & { node: Node })[];
  /** The names of the temporary tables and views that it creates. */
  temporaries: string[];
  /** True if it has a part, such as `SET TRANSACTION`, that another query must not come before. */
  hasControl: boolean;
  /** True if it has a string that may mean the current time, which its template has not taken out. */
  hasClockLiteral: boolean;
  /** The same for a date or a time. */
  hasTimeLiteral: boolean;
  /** The parameters, from 0, that are used somewhere without a cast to text. */
  uncast: Set<number>;
  /** A name in it that may mean a system column, such as `xmin`. */
  systemColumn?: string;
  /** Present if it cannot be tracked, whatever the catalog says. It ends a sentence about the handler. */
  problem?: string;
}

/** A value that is known when the statement is run. */
export interface Operand {
  source: 'parameters' | 'literals';
  /** From 0. */
  index: number;
  /** Present if `index` is a place in this list, as for a literal in a view. */
  constants?: readonly unknown[];
  /** True for the array in `= ANY ($1)`. */
  isArray?: boolean;
  /** Present if the statement gives it a type. Otherwise it takes the column's. */
  kind?: Kind;
}

export type Values = Record<Operand['source'], readonly unknown[]>;

export function valueOf({ source, index, constants }: Operand, values: Values): unknown {
  return (constants ?? values[source])[index];
}

export function isOneValue([operand, other]: readonly Operand[]): boolean {
  return operand !== undefined && !operand.isArray && !other;
}
