// Where the rows and the values of a result come from. `trace.ts` finds that out, and `rules.ts` draws
// conclusions from it. docs/postgres-format.md explains both.
import type { Name, TableColumn } from '../database/catalog';
import type { Operand } from '../sql/statement';

/** Thrown for a statement whose lineage is not certain. */
export class NotUnderstood extends Error {}

/** The number of one item in a `FROM`: a table, a subquery or a function. */
export type ItemId = number;

/** What the catalog tells of a name, which may mean several tables. */
export interface Table {
  labels: string[];
  columns: TableColumn[];
  /** False if it may have more columns, or have them in another order. */
  isComplete: boolean;
  /** True if each write to it is described by column. */
  isDescribed: boolean;
}

/** One mention of a table. */
export class Read {
  /** Only the rows that meet all of these affect the result. */
  readonly conditions: Equation[] = [];
  /** The `ON` of each outer join that has put nulls in its place where that did not hold. */
  readonly matchedBy: Equation[] = [];
  /** What happens to its rows on their way to the result. */
  readonly steps: Step[] = [];
  readonly used = new Set<TableColumn>();
  /** Those by which rows are filtered, joined, grouped or picked. */
  readonly deciding = new Set<TableColumn>();
  /** True if one of its columns is sorted by. */
  isSorted = false;

  constructor(
    readonly id: ItemId,
    readonly table: Table,
    /** As the statement has it. Absent in a view, whose tables the reader may have no right to. */
    readonly name: Name | undefined,
  ) {}
}

export interface Column {
  read: Read;
  column: TableColumn;
}

/** The column equals one of some values, or another column of its kind. */
export type Equation = { column: Column } & ({ operands: Operand[] } | { other: Column });

/** `inputs` are the items on which the step's effect depends. */
export type Step = { inputs: readonly ItemId[] } & (
  | { kind: 'filter' | 'group' | 'sort' }
  /** An outer join drops the row if it has no match, and may put nulls in its place. */
  | { kind: 'optional' }
  /** An outer join keeps the row, and adds the columns of other items. */
  | { kind: 'extend'; added: readonly ItemId[]; isToOne: boolean }
  | { kind: 'cut'; hasLimit: boolean; hasOffset: boolean }
);

/** What an expression gives. */
export interface Value {
  /** Those that it is computed from. */
  columns: readonly Column[];
  inputs: readonly ItemId[];
  /** Present if it is just this column. */
  plain?: Column | undefined;
  /** True if it has the column's value, but may have another type. */
  isConverted?: boolean;
  /** True if it has a window or a function that returns a set. */
  spansRows?: boolean;
}

/** A column of a result. */
export interface Field {
  /** Absent if it is not known. */
  name: string | undefined;
  value: Value;
  /** True if it stands for any number of columns. */
  isMany?: boolean;
}

/** What a query, or a part of a `FROM`, gives. */
export interface Rows {
  fields: Field[];
  /** Those of whose rows it is made. */
  reads: Read[];
  /** Those for which it comes to the same whether their own rows are filtered, or these. */
  filterable: Read[];
  /** No two of its rows agree in all the columns of one of these lists. */
  uniques: Column[][];
}

/** A value that is computed from others. */
export function computedFrom(values: readonly Value[]): Value {
  return {
    columns: [...new Set(values.flatMap(({ columns }) => columns))],
    inputs: [...new Set(values.flatMap(({ inputs }) => inputs))],
    spansRows: values.some(({ spansRows }) => spansRows),
  };
}

export function valuesOf(fields: readonly Field[]): Value[] {
  return fields.map(({ value }) => value);
}

export function markAsUsed(values: readonly Value[]): void {
  for (const { read, column } of computedFrom(values).columns) read.used.add(column);
}

/** Returns the values' inputs. */
export function markAsDeciding(values: readonly Value[]): readonly ItemId[] {
  const { columns, inputs } = computedFrom(values);
  markAsUsed(values);
  for (const { read, column } of columns) read.deciding.add(column);
  return inputs;
}

export function addStep({ reads }: Rows, step: Step): void {
  for (const { steps } of reads) steps.push(step);
}

/** Rows of which no more is known than that they depend on some items. */
export function opaqueRows(inputs: readonly ItemId[], like?: readonly Field[]): Rows {
  const value = { columns: [], inputs };
  const fields = (like ?? [{ name: undefined, isMany: true }]).map((it) => ({ ...it, value }));
  return { fields, reads: [], filterable: [], uniques: [] };
}

/** Columns of different types may be equal without being spelled alike. */
export function equationsOf(column: Column | undefined, other: Column | undefined): Equation[] {
  return column?.column.kind && column.column.kind === other?.column.kind
    ? [{ column, other }]
    : [];
}

/** Limits the reads of some rows by what those have to meet. */
export function addConditions(rows: Rows, equations: readonly Equation[]): void {
  for (const equation of equations) {
    const { read } = equation.column;
    if (!rows.filterable.includes(read)) continue;
    read.conditions.push(equation);
    // A null equals nothing, so these outer joins have the effect of inner ones.
    addConditions(rows, read.matchedBy.splice(0));
  }
}
