// The tags of reads and of writes. A table is also a collection, and a row is also a document.
import { createHash } from 'node:crypto';

export class TagScheme {
  /** `all` is the tag of everything that has read from the source, and begins all its other tags. */
  constructor(readonly all: string) {}

  /** `keys` are such as `id=42`. Without them, the read may depend on any row. */
  ofRead(table: string, keys?: readonly string[]): string[] {
    return keys ? this.#ofRows(table, ['*', ...keys]) : [`${this.all}:${table}`];
  }

  /** Without `keys`, the write may have changed any row. */
  ofWrite(table: string, keys: Iterable<string> = ['*']): string[] {
    return [`${this.all}:${table}`, ...this.#ofRows(table, keys)];
  }

  #ofRows(table: string, keys: Iterable<string>): string[] {
    return Array.from(keys, (key) => `${this.all}:${table}:${key}`);
  }
}

/** A key may be an address or a token, which does not belong in a tag. */
export function digest(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 16);
}
