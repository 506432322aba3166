import { isEntry, type Entry, type Variants } from './store';

/** Estimated bytes of the objects around the data. */
const RECORD_OVERHEAD = 128;
const ENTRY_OVERHEAD = 512;
const HEADER_OVERHEAD = 128;
const SLOT_OVERHEAD = 64;
const STRING_OVERHEAD = 32;

/** What a record counts towards `maxBytes`. Keys, headers and tags can outweigh a small body. */
export function sizeOf(stored: Entry | Variants, key: string): number {
  const record = RECORD_OVERHEAD + sizeOfStrings([key]) + sizeOfStrings(stored.vary);
  if (!isEntry(stored)) return record;
  const { body, codings, headers, assumes = [], slots = [], tags } = stored;
  const forms = (codings?.br?.length ?? 0) + (codings?.gzip?.length ?? 0);
  let size = record + ENTRY_OVERHEAD + body.length + forms + sizeOfStrings(tags);
  for (const [, name, args] of slots) size += SLOT_OVERHEAD + sizeOfStrings([name, args ?? '']);
  for (const [name, value] of assumes) size += sizeOfStrings([name, value ?? '']);
  for (const [, name, lines] of headers)
    size += HEADER_OVERHEAD + name.length + sizeOfStrings(lines);
  return size;
}

export function sizeOfStrings(strings: readonly string[]): number {
  return strings.reduce((size, text) => size + STRING_OVERHEAD + Buffer.byteLength(text), 0);
}
