import type { Operand } from '../sql/statement';
import { keyValueOf, TAGS, type Key } from '../tags';

/** How a statement's tags follow from its values. */
export interface Plan {
  /** Those of the views that it reads, which follow from no value. */
  tags: string[];
  /** `tables` has several labels if the name may mean several tables. */
  reads: { tables: string[]; filters: RowFilter[] }[];
  /** The label of every table that it reads, also through views. */
  tables: string[];
  /** What can change its result without a write that is seen. Each ends a sentence about the handler. */
  unfollowed: string[];
}

/** Only rows whose key has one of these values are read. */
export interface RowFilter {
  key: Key;
  operands: readonly Operand[];
}

export type Values = Record<Operand['source'], readonly unknown[]>;

/** A read of more values gets its table's tag. */
const MOST_VALUES = 200;

/** Tags by row where that is certain, and by table otherwise. */
export function tagsOf({ tags, reads }: Plan, values: Values): string[] {
  const all = [...tags];
  for (const { tables, filters } of reads) {
    let keyValues: string[] | undefined;
    for (const filter of filters) keyValues ??= keyValuesOf(filter, values);
    for (const table of tables) all.push(...TAGS.ofRead(table, keyValues));
  }
  return all;
}

/** True if a value passes a test, and is not certainly compared with a key. */
export function hasValue({ reads }: Plan, values: Values, test: (value: unknown) => boolean) {
  const isKey = (source: string, index: number): boolean =>
    reads.some(({ filters }) =>
      filters.some(({ operands }) =>
        operands.some((it) => it.source === source && it.index === index && !it.kind),
      ),
    );
  return Object.entries(values).some(([source, list]) =>
    list.some((value, index) => test(value) && !isKey(source, index)),
  );
}

function keyValuesOf({ key, operands }: RowFilter, values: Values): string[] | undefined {
  const keyValues: string[] = [];
  for (const { source, index, isArray, kind = key.kind } of operands) {
    const given = values[source][index];
    const list: unknown = isArray ? given : [given];
    if (kind !== key.kind || !Array.isArray(list)) return undefined;
    if (keyValues.length + list.length > MOST_VALUES) return undefined;
    // No row equals null.
    for (const value of list.filter((it) => it !== null)) {
      const keyValue = isPlain(value) ? keyValueOf(key, String(value)) : undefined;
      if (keyValue === undefined) return undefined;
      keyValues.push(keyValue);
    }
  }
  return keyValues;
}

/** The driver sends these as `String` spells them. */
function isPlain(value: unknown): value is string | number | bigint {
  return typeof value === 'string' || typeof value === 'number' || typeof value === 'bigint';
}
