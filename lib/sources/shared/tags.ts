// The tags of reads and of writes. A table is also a collection, a row a document, and a column a field.
// docs/postgres-format.md lists them.
import { createHash } from 'node:crypto';
import { FINE } from '../../tags';

/** The words in which a write is described. Each ends a tag. */
export const INSERTED = '+';
export const DELETED = '-';
export const changed = (column: string): string => `~${column}`;
/** A row has been inserted with this value, or has been given it. `?` stands for any value. */
export const arrived = (column: string, value: string): string => `+${column}=${value}`;

/** The rows in which a column has one of some values. */
export interface Range {
  column: string;
  /** Writes name a key's old and new values. Of another column they name only the new. */
  isKey: boolean;
  /** As tags spell them. */
  values: readonly string[];
}

/** What a result depends on in one table. Each member that is present narrows that down. */
export interface Dependency {
  /** No other row matters. */
  range?: Range | undefined;
  /** No other column matters. */
  columns?: readonly string[] | undefined;
  listing?: Listing | undefined;
}

/** For a result that has the id of each row whose contents it shows. */
export interface Listing {
  ids: Range;
  /** The columns that decide which rows of the range are shown. Only these matter in the other rows. */
  deciding: readonly string[];
  /** False if deleting a row that is not shown can change the result, as it does before an offset. */
  ignoresOthers: boolean;
  /** False if rows should be tagged whole, and not by `columns`. */
  isByColumn: boolean;
}

/** A read of more values is not tagged by them. */
export const MOST_VALUES = 200;

/** Of a column that is no key, tags have only so many digits of a value's digest. That bounds the tag log. */
export const ARRIVAL_DIGITS = 3;

/** Beyond this many tags, rows are tagged whole. Each tag has to be checked on a hit. */
const MOST_CELLS = 200;

export class TagScheme {
  /** `all` is the tag of everything that has read from the source, and begins all its other tags. */
  constructor(readonly all: string) {}

  ofRead(table: string, dependency: Dependency = {}): string[] {
    const words = wordsOf(dependency);
    if (!words) return [`${this.all}:${table}`];
    const isFine = words.some((word) => /^[+-]|~/.test(word));
    return this.#tags(table, ['*', ...(isFine ? [FINE] : []), ...words]);
  }

  /** Without `words`, the write may have changed any row. */
  ofWrite(table: string, words: Iterable<string> = ['*']): string[] {
    return [`${this.all}:${table}`, ...this.#tags(table, words)];
  }

  #tags(table: string, words: Iterable<string>): string[] {
    return Array.from(words, (word) => `${this.all}:${table}:${word}`);
  }
}

/** Returns `undefined` if every write to the table matters. */
function wordsOf({ range, columns, listing }: Dependency): string[] | undefined {
  if (range?.values.length === 0) return [];
  if (listing) {
    const shown = rowsIn(listing.ids, listing.isByColumn ? columns : undefined);
    return [...shown, ...anyRowIn(range, listing.deciding, listing.ignoresOthers)];
  }
  if (range?.isKey) return rowsIn(range, columns);
  return columns && anyRowIn(range, columns, false);
}

/** The words for a row that enters a range, or changes one of some columns in it, or leaves it. */
function anyRowIn(range: Range | undefined, columns: readonly string[], mayLeave: boolean) {
  if (range?.isKey) return rowsIn(range, columns);
  const entering = range
    ? [...range.values, '?'].map((it) => arrived(range.column, it))
    : [INSERTED];
  const leaving = range ? [DELETED, changed(range.column)] : [DELETED];
  return [...entering, ...columns.map(changed), ...(mayLeave ? [] : leaving)];
}

/** A row that is inserted or deleted counts as changed in its key. */
function rowsIn({ column: key, values }: Range, columns: readonly string[] | undefined): string[] {
  const rows = values.map((value) => `${key}=${value}`);
  const cells = columns && [...new Set([key, ...columns])];
  if (!cells || rows.length * cells.length > MOST_CELLS) return rows;
  return rows.flatMap((row) => cells.map((column) => row + changed(column)));
}

/** A key may be an address or a token, which does not belong in a tag. */
export function digest(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 16);
}
