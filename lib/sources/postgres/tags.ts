// How names and values are spelled in tags. The triggers do the same in SQL.
import { ARRIVAL_DIGITS, digest, TagScheme } from '../shared/tags';

export const TAGS = new TagScheme('pg');

/** The types whose values have one certain spelling. */
export type Kind = 'integer' | 'text' | 'uuid';

/** Returns `undefined` if PostgreSQL might read the text otherwise. */
export function spell(text: string, kind: Kind, isKey: boolean): string | undefined {
  const canonical = CANONICAL[kind](text);
  if (canonical === undefined || (isKey && kind === 'integer')) return canonical;
  return digest(canonical).slice(0, isKey ? undefined : ARRIVAL_DIGITS);
}

const CANONICAL: Record<Kind, (text: string) => string | undefined> = {
  integer: (text) => (/^[+-]?\d{1,19}$/.test(text) ? BigInt(text).toString() : undefined),
  // A comparison with `char(n)` ignores trailing spaces.
  text: withoutTrailingSpaces,
  uuid(text) {
    const groups = /^(.{8})-?(.{4})-?(.{4})-?(.{4})-?(.{12})$/.exec(text)?.slice(1);
    const canonical = groups?.join('-').toLowerCase() ?? '';
    return /^[\da-f-]{36}$/.test(canonical) ? canonical : undefined;
  },
};

function withoutTrailingSpaces(text: string): string {
  let end = text.length;
  while (text[end - 1] === ' ') end -= 1;
  return text.slice(0, end);
}
