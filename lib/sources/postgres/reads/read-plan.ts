// How the tags of one mention of a table follow from a statement's values and its result.
import type { TableColumn } from '../database/catalog';
import type { Column, Field, Read } from '../lineage/lineage';
import { dropsRows, givenValuesOf, hiddenRowsHaveNoEffect } from '../lineage/rules';
import { hidesStorageOrder, onlyAddsTo, stepsOf } from '../lineage/rules';
import type { Operand } from '../sql/statement';
import { planLookup, type Lookup } from './lookup';

export interface ReadPlan {
  /** There are several labels if the name may mean several tables. */
  tables: string[];
  /** The most selective comes first. */
  filters: Filter[];
  /** The labels of the only columns that matter. */
  columns?: string[] | undefined;
  /** True if it is worth telling them from the other columns. */
  isNarrow?: boolean;
  /** True if single rows are tagged by them too. */
  isByColumn?: boolean;
  listing?: ListingPlan | undefined;
  /** Present if no key has a filter. */
  lookup?: Lookup | undefined;
}

/** Only rows in which the column has one of some values matter: the given ones, or those in the result. */
export type Filter = { column: TableColumn } & (
  { operands: readonly Operand[] } | { field: number }
);

/** As `Listing` describes it. */
export interface ListingPlan {
  ids: Filter;
  deciding: string[];
  ignoresOthers: boolean;
  /** True if a limit or an offset picks among the rows. */
  isCut: boolean;
}

/** `fields` are those of the result. `isPaged` is false if all of the statement's offsets are 0. */
export function planRead(read: Read, fields: readonly Field[], isPaged: boolean): ReadPlan {
  const { labels: tables, columns, isDescribed } = read.table;
  const filters = columns
    .filter(({ kind, rank }) => kind && (rank !== null || isDescribed))
    .sort((a, b) => (a.rank ?? Infinity) - (b.rank ?? Infinity) || 0)
    .flatMap((column) => filtersOf({ read, column }, fields, isPaged));
  if (!isDescribed) return { tables, filters };
  const isNarrow = columns.some((column) => !read.used.has(column) && !seldomChanges(column));
  return {
    tables,
    filters,
    columns: labelsOf(read.used),
    isNarrow,
    isByColumn: isNarrow && hidesStorageOrder(read),
    listing: planListing(read, fields, isPaged),
    lookup: filters.some(({ column }) => column.rank !== null) ? undefined : planLookup(read),
  };
}

function filtersOf({ read, column }: Column, fields: readonly Field[], isPaged: boolean): Filter[] {
  const given = givenValuesOf({ read, column }).map((operands) => ({ column, operands }));
  const joined = read.conditions.flatMap((it) => {
    if (it.column.column !== column || !('other' in it)) return [];
    const field = placeOf(it.other, fields);
    return field >= 0 && onlyAddsTo(stepsOf(it.other.read, isPaged), read.id)
      ? { column, field }
      : [];
  });
  return [...given, ...joined];
}

function planListing(
  read: Read,
  fields: readonly Field[],
  isPaged: boolean,
): ListingPlan | undefined {
  const column = read.table.columns.find(({ isId, rank }) => isId && rank !== null);
  const field = column ? placeOf({ read, column }, fields) : -1;
  const steps = stepsOf(read, isPaged);
  // If all rows are shown, naming them gains nothing.
  if (!column || field < 0 || !steps.some(dropsRows)) return undefined;
  return {
    ids: { column, field },
    deciding: labelsOf(read.deciding),
    ignoresOthers: hiddenRowsHaveNoEffect(steps),
    isCut: steps.some(({ kind }) => kind === 'cut'),
  };
}

/** Where the result has a column as it is, or -1. */
function placeOf({ read, column }: Column, fields: readonly Field[]): number {
  const place = fields.findIndex(
    ({ value }) => value.plain?.read === read && value.plain.column === column,
  );
  return fields.slice(0, place).some(({ isMany }) => isMany) ? -1 : place;
}

/** True for a primary, unique or foreign key. */
function seldomChanges({ rank }: TableColumn): boolean {
  return rank !== null && rank <= 2;
}

function labelsOf(columns: ReadonlySet<TableColumn>): string[] {
  return Array.from(columns, ({ label }) => label);
}
