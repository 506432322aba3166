// `comments JOIN posts ON post = posts.id WHERE slug = $1` reads the comments of one post, and its values do not
// tell of which. One more query, by a unique index, does.
import type { TableColumn } from '../database/catalog';
import type { Read } from '../lineage/lineage';
import { givenValuesOf } from '../lineage/rules';
import { isOneValue, type Operand } from '../sql/statement';

export interface Lookup {
  /** The key whose value is looked up. */
  column: TableColumn;
  /** A subquery for that value, up to its parameter. */
  sql: string;
  /** What that subquery reads: the `joined` column of the row in which `column` equals the operand. */
  from: { tables: string[]; column: TableColumn; operand: Operand; joined: TableColumn };
}

export function planLookup({ conditions }: Read): Lookup | undefined {
  for (const condition of conditions) {
    const { column } = condition.column;
    if (!('other' in condition) || column.rank === null || column.isUnique) continue;
    const { read, column: joined } = condition.other;
    if (!read.name) continue;
    for (const key of read.table.columns.filter(
      ({ isUnique, rank }) => isUnique && rank !== null,
    )) {
      const [operand] = givenValuesOf({ read, column: key }).find(isOneValue) ?? [];
      if (!operand) continue;
      const table = [read.name.schema ?? [], read.name.name].flat().map(quoted).join('.');
      const sql = `SELECT ${quoted(joined.name)} FROM ${table} WHERE ${quoted(key.name)} =`;
      return { column, sql, from: { tables: read.table.labels, column: key, operand, joined } };
    }
  }
  return undefined;
}

/** One query for several lookups, which takes a parameter for each. */
export function sqlOf(lookups: readonly Lookup[]): string {
  return `SELECT ${lookups.map(({ sql }, index) => `(${sql} $${index + 1})`).join(', ')}`;
}

function quoted(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}
