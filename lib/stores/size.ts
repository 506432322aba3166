import { isEntry, type Entry, type Variants } from './store';

/** Estimates, in bytes, of what the objects around the data cost. */
const RECORD_OVERHEAD = 128;
const ENTRY_OVERHEAD = 512;
const STRING_OVERHEAD = 32;

/** What a record counts towards `maxBytes`. Keys, headers and tags can outweigh a small body. */
export function sizeOf(held: Entry | Variants, key: string): number {
  const record = RECORD_OVERHEAD + sizeOfStrings([key, ...held.vary]);
  if (!isEntry(held)) return record;
  const strings = sizeOfStrings(held.tags) + sizeOfStrings(held.headers.flat(2));
  const bodies = [held.body, ...Object.values(held.codings ?? {})];
  return bodies.reduce((size, body) => size + body.length, record + ENTRY_OVERHEAD + strings);
}

export function sizeOfStrings(strings: readonly string[]): number {
  return strings.reduce((size, text) => size + STRING_OVERHEAD + Buffer.byteLength(text), 0);
}
