import { isFieldName, isFieldValue, linesOf, namesIn, textOf, type Headers } from './fields';

const ACTIONS = ['add', 'replace', 'append', 'remove'] as const;

/**
 * One thing that the handler did to the headers that upstream middleware had set. A hit repeats
 * these on the current request's headers, so what upstream set is neither stored nor lost.
 * `add` gives way where upstream has set that header this time; `replace` does not.
 */
export type HeaderEdit = [action: (typeof ACTIONS)[number], name: string, lines: string[]];

const UNSTORED = new Set([
  // RFC 9111 §3.1: these belong to one connection or one proxy.
  ...['connection', 'keep-alive', 'proxy-connection', 'te', 'transfer-encoding', 'upgrade'],
  ...['proxy-authenticate', 'proxy-authentication-info', 'proxy-authorization'],
  // These belong to one visitor.
  ...['set-cookie', 'set-cookie2'],
  // A hit works these out.
  ...['age', 'content-length'],
]);

/** The stored bytes make no sense under other values of these. */
const DESCRIBE_BODY = ['content-type', 'content-encoding'];

/** The edits that lead from `before` to `after`. `spellings` are names in their letter case. */
export function editsBetween(
  before: Headers,
  after: Headers,
  spellings: readonly string[],
): HeaderEdit[] {
  const hopByHop = namesIn(after.connection);
  const names = Object.keys(after);
  for (const name in before) if (!Object.hasOwn(after, name)) names.push(name);
  const edits: HeaderEdit[] = [];
  for (const name of names) {
    if (before[name] === after[name] || UNSTORED.has(name) || hopByHop.includes(name)) continue;
    const change = changeOf(name, linesOf(before[name]), linesOf(after[name]));
    if (change) edits.push([change.action, spellingOf(name, spellings), change.lines]);
  }
  // A list that has grown has room to spare, which each entry would keep.
  return edits.slice();
}

function spellingOf(name: string, spellings: readonly string[]): string {
  return spellings.find((it) => it.length === name.length && it.toLowerCase() === name) ?? name;
}

function changeOf(
  name: string,
  was: string[],
  is: string[],
): { action: HeaderEdit[0]; lines: string[] } | undefined {
  if (is.length === 0) return was.length > 0 ? { action: 'remove', lines: [] } : undefined;
  if (was.length === 0) {
    if (name === 'vary') return { action: 'append', lines: is };
    return { action: DESCRIBE_BODY.includes(name) ? 'replace' : 'add', lines: is };
  }
  const [oldText, newText] = [textOf(was), textOf(is)];
  if (was.length === is.length && oldText === newText) return undefined;
  if (was.every((line, index) => line === is[index])) {
    return { action: 'append', lines: is.slice(was.length) };
  }
  if (newText.startsWith(`${oldText},`)) {
    return { action: 'append', lines: [newText.slice(oldText.length + 1).trim()] };
  }
  return { action: 'replace', lines: is };
}

export function isHeaderEdit(value: unknown): value is HeaderEdit {
  if (!Array.isArray(value)) return false;
  const [action, name, lines] = value as unknown[];
  return (
    ACTIONS.some((it) => it === action) &&
    isFieldName(name) &&
    Array.isArray(lines) &&
    lines.every(isFieldValue)
  );
}
