// The tags of reads and of writes. docs/postgres-format.md lists them.
import { digest, TagScheme } from '../shared/tags';

export const TAGS = new TagScheme('pg');

/** The types whose values have one certain spelling. */
export type KeyKind = 'integer' | 'text' | 'uuid';

/** A column by which rows are tagged. */
export interface Key {
  name: string;
  /** Its name in tags. */
  label: string;
  kind: KeyKind;
  /** A lower rank selects fewer rows. */
  rank: number;
}

/** Spells a key's value as the triggers do. Returns `undefined` if PostgreSQL might read it otherwise. */
export function keyValueOf({ label, kind }: Key, text: string): string | undefined {
  const spelling = SPELLINGS[kind](text);
  return spelling === undefined ? undefined : `${label}=${spelling}`;
}

const SPELLINGS: Record<KeyKind, (text: string) => string | undefined> = {
  integer: (text) => (/^[+-]?\d{1,19}$/.test(text) ? BigInt(text).toString() : undefined),
  // A comparison with `char(n)` ignores trailing spaces.
  text: (text) => digest(withoutTrailingSpaces(text)),
  uuid(text) {
    const groups = /^(.{8})-?(.{4})-?(.{4})-?(.{4})-?(.{12})$/.exec(text)?.slice(1);
    const canonical = groups?.join('-').toLowerCase() ?? '';
    return /^[\da-f-]{36}$/.test(canonical) ? digest(canonical) : undefined;
  },
};

function withoutTrailingSpaces(text: string): string {
  let end = text.length;
  while (text[end - 1] === ' ') end -= 1;
  return text.slice(0, end);
}
