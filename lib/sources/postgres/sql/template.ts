// Some ORMs write values into the text of a statement. Without them, each kind of statement has to be
// parsed only once, and what is remembered of it holds no data.

export interface Template {
  /** The statement with each string and whole number replaced by its place in `literals`, from 1. */
  text: string;
  literals: readonly string[];
}

const TOKEN = new RegExp(
  [
    /"[^"]*"/,
    /'[^']*(?:''[^']*)*'/,
    /--[^\n\r]*/,
    /\/\*[^]*?\*\//,
    // A name or a number. A quote right after it makes it a prefix, as in E'\n'.
    /[\w\x80-\uffff][\w$.\x80-\uffff]*(?:'|&['"])?/,
    /\.\d\w*/,
    /\$\d*/,
  ]
    .map(({ source }) => source)
    .join('|'),
  'g',
);

/** Two strings are one if only space with a line break, or a comment, is between them. */
const CONTINUED_STRING = /'[ \t\f\v]*(?:[\n\r]\s*(?:'|--)|--)/;

/** Returns `undefined` for a statement with rarer syntax, in which a literal might be misread. */
export function templateOf(statement: string): Template | undefined {
  if (CONTINUED_STRING.test(statement)) return undefined;
  const literals: string[] = [];
  let text = '';
  let copiedTo = 0;

  TOKEN.lastIndex = 0;
  for (let match; (match = TOKEN.exec(statement));) {
    const [token] = match;
    const replacement = replacementFor(token, literals);
    if (replacement === undefined) return undefined;
    if (replacement === token) continue;
    text += statement.slice(copiedTo, match.index) + replacement;
    copiedTo = TOKEN.lastIndex;
  }
  return { text: text + statement.slice(copiedTo), literals };
}

function replacementFor(token: string, literals: string[]): string | undefined {
  switch (token[0]) {
    case '"':
    case '.':
      return token;
    case '-':
      return ' ';
    case '/':
      // Comments nest.
      return token.includes('/*', 2) ? undefined : ' ';
    case '$':
      return token === '$' ? undefined : token;
    case "'":
      // What a backslash means depends on a setting.
      if (token.includes('\\')) return undefined;
      return `'${literals.push(token.slice(1, -1).replaceAll("''", "'"))}'`;
  }
  if (token.endsWith("'") || token.endsWith('"')) return undefined;
  if (!/^\d/.test(token) || /^\d+\.\d*$/.test(token)) return token;
  return /^\d+$/.test(token) ? String(literals.push(token)) : undefined;
}
