import { isEntry, type Entry, type Variants } from './store';

/** Estimated bytes of the objects around the data. */
const RECORD_OVERHEAD = 128;
const ENTRY_OVERHEAD = 512;
const HEADER_OVERHEAD = 128;
const STRING_OVERHEAD = 32;

/** What a record counts towards `maxBytes`. Keys, headers and tags can outweigh a small body. */
export function sizeOf(stored: Entry | Variants, key: string): number {
  const record = RECORD_OVERHEAD + sizeOfStrings([key]) + sizeOfStrings(stored.vary);
  if (!isEntry(stored)) return record;
  const { body, codings, headers, assumes = [], tags } = stored;
  const forms = (codings?.br?.length ?? 0) + (codings?.gzip?.length ?? 0);
  const assumed = assumes.reduce(
    (size, [name, value]) => size + sizeOfStrings([name, value ?? '']),
    0,
  );
  return headers.reduce(
    (size, [, name, lines]) => size + HEADER_OVERHEAD + name.length + sizeOfStrings(lines),
    record + ENTRY_OVERHEAD + body.length + forms + sizeOfStrings(tags) + assumed,
  );
}

export function sizeOfStrings(strings: readonly string[]): number {
  return strings.reduce((size, text) => size + STRING_OVERHEAD + Buffer.byteLength(text), 0);
}
