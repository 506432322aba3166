// What a statement's text tells, before the catalog is asked.
import type { Call, Name } from '../database/catalog';
import type { KeyKind } from '../tags';

/** All the statements of one query. */
export interface Statement {
  reads: TableRead[];
  writes: Name[];
  calls: Call[];
  /** The names of the temporary tables and views that it creates. */
  temporaries: string[];
  /** False if it is all of the kind of `BEGIN` and `SET`, which read nothing. */
  hasQuery: boolean;
  /** True if it has a part, such as `SET TRANSACTION`, that another query must not come before. */
  hasControl: boolean;
  /** True if it has a string that may mean the current time, which its template has not taken out. */
  hasClockLiteral: boolean;
  /** The same for a date or a time. */
  hasTimeLiteral: boolean;
  /** Present if it cannot be tracked, whatever the catalog says. It ends a sentence about the handler. */
  problem?: string;
}

/** One mention of a table or a view. Only the rows that meet all the conditions affect the result. */
export interface TableRead extends Name {
  conditions: Condition[];
}

/** The column equals one of some values, or a column of another table. */
export type Condition = { column: string } & ({ operands: Operand[] } | { other: Column });

export interface Column {
  /** The tables that it may belong to. There are several if its name is not qualified. */
  reads: TableRead[];
  name: string;
}

/** A value that is known when the statement is run. */
export interface Operand {
  source: 'parameters' | 'literals';
  /** From 0. */
  index: number;
  /** True for the array in `= ANY ($1)`. */
  isArray?: boolean;
  /** Present if the statement gives it a type. Otherwise it takes the column's. */
  kind?: KeyKind;
}
