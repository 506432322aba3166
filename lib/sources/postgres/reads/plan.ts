import { MOST_VALUES, type Dependency, type Range } from '../../shared/tags';
import type { Relation } from '../database/catalog';
import type { RawRows } from '../hooks/results';
import { valueOf, type Operand, type Values } from '../sql/statement';
import { spell, TAGS } from '../tags';
import type { Filter, ReadPlan } from './read-plan';

/** How a statement's tags follow from its values and its result. */
export interface Plan {
  reads: ReadPlan[];
  /** The same for when one of `offsets` is not 0. */
  pagedReads: ReadPlan[];
  offsets: readonly (Operand | undefined)[];
  /** The label of every table that it reads, also through views. */
  tables: string[];
  /** Those of them that have row security. */
  secured: Relation[];
  /** What can change its result without a write that is seen. Each ends a sentence about the handler. */
  unfollowed: string[];
}

export function readsOf({ reads, pagedReads, offsets }: Plan, values: Values): ReadPlan[] {
  const isZero = (offset: Operand | undefined): boolean =>
    offset !== undefined && [0, 0n, '0'].includes(valueOf(offset, values) as number);
  return offsets.every(isZero) ? reads : pagedReads;
}

export function usesResult({ filters, listing }: ReadPlan): boolean {
  return listing !== undefined || filters.some((filter) => 'field' in filter);
}

/** Without `rows`, they hold for any result. */
export function tagsOf(reads: readonly ReadPlan[], values: Values, rows?: RawRows): string[] {
  return reads.flatMap((read) => {
    const dependency = dependencyOf(read, values, rows);
    return read.tables.flatMap((table) => TAGS.ofRead(table, dependency));
  });
}

/** True if the value by which a read's key would be looked up has a certain meaning. */
export function canLookUp({ lookup }: ReadPlan, values: Values): boolean {
  const { column, operand } = lookup?.from ?? {};
  return Boolean(column && operand && rangeOf({ column, operands: [operand] }, values, undefined));
}

/** A read whose key's value has been looked up, and the read that this was. */
export function withLookedUp(read: ReadPlan, value: string | null): ReadPlan[] {
  if (!read.lookup) return [read];
  const { tables, column, operand, joined } = read.lookup.from;
  const found: Operand = { source: 'literals', index: 0, constants: [value] };
  return [
    { ...read, filters: [{ column: read.lookup.column, operands: [found] }, ...read.filters] },
    {
      tables,
      filters: [{ column, operands: [operand] }],
      columns: [joined.label],
      isByColumn: true,
    },
  ];
}

/** Gives a read as few tags as its keys allow. */
export function coarsened({ tables, filters }: ReadPlan): ReadPlan {
  return { tables, filters: filters.filter((it) => 'operands' in it && it.column.rank !== null) };
}

/** True if a value passes a test, and is not certainly compared with a key. */
export function hasValue({ reads }: Plan, values: Values, test: (value: unknown) => boolean) {
  const isKey = (source: string, index: number): boolean =>
    reads
      .flatMap((read) => coarsened(read).filters)
      .flatMap((filter) => ('operands' in filter ? filter.operands : []))
      .some((it) => it.source === source && it.index === index && !it.kind && !it.constants);
  return Object.entries(values).some(([source, list]) =>
    list.some((value, index) => test(value) && !isKey(source, index)),
  );
}

function dependencyOf(read: ReadPlan, values: Values, rows: RawRows | undefined): Dependency {
  const { filters, columns, isNarrow, isByColumn = false, listing } = read;
  const { range, isUnique } = narrowestRange(filters, values, rows) ?? {};
  // All the rows of a key's range are shown, or nearly all, unless a limit picks among them.
  const isWorthListing = !range?.isKey || (listing?.isCut && !isUnique);
  const ids = listing && isWorthListing ? rangeOf(listing.ids, values, rows) : undefined;
  if (listing && ids) {
    // Any change of the range's own column makes a row enter the range, or leave it.
    const deciding = listing.deciding.filter((it) => it !== range?.column);
    return { range, columns, listing: { ...listing, ids, deciding, isByColumn } };
  }
  const isWhole = range ? range.isKey && !isByColumn : !isNarrow;
  return { range, columns: isWhole ? undefined : columns };
}

/** Without a key, the longest value is taken for the rarest: a slug before a status. */
function narrowestRange(filters: readonly Filter[], values: Values, rows: RawRows | undefined) {
  let best: { range: Range; isUnique: boolean; length: number } | undefined;
  for (const filter of filters) {
    const range = rangeOf(filter, values, rows);
    if (!range) continue;
    const { length } = String(listOf(filter, values, rows)?.[0]);
    if (!best || length > best.length) best = { range, isUnique: filter.column.isUnique, length };
    if (range.isKey) break;
  }
  return best;
}

function rangeOf(filter: Filter, values: Values, rows: RawRows | undefined): Range | undefined {
  const { label, kind, rank } = filter.column;
  const given = new Set(listOf(filter, values, rows) ?? [undefined]);
  // No row equals null.
  given.delete(null);
  if (!kind || given.size > MOST_VALUES) return undefined;
  const isKey = rank !== null;
  const spelled = [...given].map((it) =>
    isPlain(it) ? spell(String(it), kind, isKey) : undefined,
  );
  return spelled.every((it) => it !== undefined)
    ? { column: label, isKey, values: spelled }
    : undefined;
}

function listOf(filter: Filter, values: Values, rows: RawRows | undefined): unknown[] | undefined {
  if ('field' in filter) return rows?.map((row) => row[filter.field]);
  return filter.operands.flatMap((operand): unknown[] => {
    const value = valueOf(operand, values);
    if ((operand.kind ?? filter.column.kind) !== filter.column.kind) return [undefined];
    if (!operand.isArray) return [value];
    return Array.isArray(value) ? Array.from(value) : [undefined];
  });
}

/** The driver sends these as `String` spells them. */
function isPlain(value: unknown): value is string | number | bigint {
  return typeof value === 'string' || typeof value === 'number' || typeof value === 'bigint';
}
