// What the report calls a route and a tag. No name may hold a URL, a key value or a partition.

export const OTHER_ROUTES = '(other routes)';
export const OTHER_TAGS = '(other tags)';

const LONGEST_NAME = 200;

/** `pattern` is the framework's. A strategy's says more than a catch-all, such as the one for Next.js. */
export function routeName(
  pattern: string | undefined,
  choice: { strategy: string | undefined; pattern: string | undefined } | undefined,
): string {
  const name = pattern?.includes('*') === false ? pattern : (choice?.pattern ?? pattern);
  if (name !== undefined) return name.slice(0, LONGEST_NAME);
  return choice?.strategy === undefined ? '(no route)' : `(strategy ${choice.strategy})`;
}

/** A tag without its value. */
export interface TagKind {
  /** Such as `product` or `pg:public.posts`. */
  name: string;
  /** True for the tag that all of a source's entries have. */
  isSource?: boolean;
  /** Present for a source's tag: `public.posts`. */
  table?: string;
  /** Present if it stands for a change to one column of one row. */
  column?: string;
}

/** Letters that are not the start of a hash or a UUID. */
const LETTERS = String.raw`(?![\da-f]{8})\p{L}+`;
const END = String.raw`(?![\p{L}\d])`;

/** The words before a tag's value: `order-line` in `order-line:7` and in `order-line-7`, `post` in `post7`, and `i18n`. */
const WORDS = new RegExp(
  String.raw`^${LETTERS}(?:\d\d?\p{L}+)?(?=\d*${END})(?:[-_. ]${LETTERS}${END})*`,
  'iu',
);

/** `prefixes` are the sources'. */
export function kindOfTag(tag: string, prefixes: readonly string[]): TagKind {
  const [first = '', table, ...rest] = tag.split(':');
  if (table !== undefined && prefixes.includes(first)) {
    // Only a shown row's: `~published` may decide which rows are shown, and `post=1~post` stands for an insert.
    const [, key, changed] = /^(\w+)=.*~(\w+)$/.exec(rest.join(':')) ?? [];
    const column = changed === key ? undefined : changed;
    return { name: kept(`${first}:${table}`), table: kept(table), column: column && kept(column) };
  }
  if (prefixes.includes(tag)) return { name: tag, isSource: true };
  const words = first.includes('@') ? undefined : WORDS.exec(first)?.[0];
  return { name: words === undefined ? OTHER_TAGS : kept(words) };
}

/** A copy, since a sliced string keeps the whole tag in memory. */
function kept(text: string): string {
  return Buffer.from(text.slice(0, LONGEST_NAME)).toString();
}
