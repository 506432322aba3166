import { isFieldName, isFieldValue, isSpellingOf, linesOf, namesIn, textOf } from './fields';
import type { Headers } from './fields';

const ACTIONS = ['add', 'replace', 'append', 'remove'] as const;

/**
 * A change by the handler to the headers that upstream middleware had set. A hit replays the edits
 * on the current response, so upstream's headers are neither stored nor lost. `add` means that the
 * handler found the header absent and then set it.
 */
export type HeaderEdit = [action: (typeof ACTIONS)[number], name: string, lines: string[]];

/** A hit needs this upstream header to equal `value`, be absent (`null`), or else just exist. */
type Assumption = [name: string, value?: string | null];

export interface HeaderChanges {
  headers: HeaderEdit[];
  assumes?: Assumption[];
}

/**
 * How the handler used a header: `read` it, `listed` it (as with `getHeaders`), or set or removed
 * it without reading it (`overwritten`), in which case every hit overwrites it too.
 */
export type HeaderUse = 'read' | 'listed' | 'overwritten';

/** A response's headers before the handler and after it. */
export interface HeaderHistory {
  upstream: Headers;
  headers: Headers;
  uses: ReadonlyMap<string, HeaderUse>;
  /** The headers' names in the handler's letter case. */
  spellings: readonly string[];
}

/** RFC 9110 §7.6.1: these belong to one connection. */
export const HOP_BY_HOP = [
  'connection',
  'keep-alive',
  'proxy-connection',
  'te',
  'transfer-encoding',
  'upgrade',
];

const UNSTORED = new Set([
  ...HOP_BY_HOP,
  // RFC 9111 §3.1: these belong to one proxy.
  ...['proxy-authenticate', 'proxy-authentication-info', 'proxy-authorization'],
  // These belong to one visitor.
  ...['set-cookie', 'set-cookie2'],
  // Computed for each hit.
  ...['age', 'content-length'],
]);

/** Handlers only log or forward these. Requiring equal values would prevent all hits. */
const PER_REQUEST =
  /\breq(?:uest)?(?:id)?\b|correlation|transaction|trace|span|cf-ray|rate-?limit|timing/;

/** True for a header that is not stored, or that differs between two renderings of the same page. */
export function isPerResponse(name: string): boolean {
  const isTime = ['date', 'expires', 'x-response-time', 'x-runtime'].includes(name);
  return isTime || UNSTORED.has(name) || PER_REQUEST.test(name);
}

export function changesIn({ upstream, headers, uses, spellings }: HeaderHistory): HeaderChanges {
  const hopByHop = namesIn(headers.connection);
  const edits: HeaderEdit[] = [];
  const assumes: Assumption[] = [];

  function compare(name: string): void {
    const use = uses.get(name);
    const isUntouched = use === undefined && headers[name] === upstream[name];
    if (isUntouched || UNSTORED.has(name) || hopByHop.includes(name)) return;
    const was = linesOf(upstream[name]);
    const is = linesOf(headers[name]);
    const change = use === 'overwritten' ? overwriting(is) : changeOf(name, was, is);
    const spelling = spellings.find((it) => isSpellingOf(name, it)) ?? name;
    if (change) edits.push([change.action, spelling, change.lines]);
    const assumption = use && assumptionOf(name, use, was, change);
    if (assumption) assumes.push(assumption);
  }

  for (const name of Object.keys(headers)) compare(name);
  for (const name of Object.keys(upstream)) if (!Object.hasOwn(headers, name)) compare(name);
  for (const name of uses.keys()) {
    const isAbsent = !Object.hasOwn(headers, name) && !Object.hasOwn(upstream, name);
    if (isAbsent && isFieldName(name)) compare(name);
  }
  // `slice` drops the spare capacity of a grown array, which each entry would retain.
  return { headers: edits.slice(), assumes: assumes.length > 0 ? assumes.slice() : undefined };
}

function assumptionOf(
  name: string,
  use: HeaderUse,
  was: string[],
  change: Change | undefined,
): Assumption | undefined {
  if (use === 'overwritten') return undefined;
  // An `add` edit already requires the header to be absent.
  if (was.length === 0) return change ? undefined : [name, null];
  // A name that the handler added to `Vary` may have been there already.
  if (name === 'vary') return [name, textOf(was)];
  if (change?.action === 'append') return undefined;
  return change || (use === 'read' && !PER_REQUEST.test(name)) ? [name, textOf(was)] : [name];
}

/** Whether the current upstream headers meet the entry's assumptions, so its edits apply. */
export function fitsUpstream(
  { headers, assumes }: HeaderChanges,
  upstream: { getHeader(name: string): Headers[string] },
): boolean {
  for (const edit of headers) {
    if (edit[0] === 'add' && upstream.getHeader(edit[1]) !== undefined) return false;
  }
  for (const [name, value] of assumes ?? []) {
    const current = upstream.getHeader(name);
    const isMet =
      current === undefined ? value === null : value === undefined || value === textOf(current);
    if (!isMet) return false;
  }
  return true;
}

/** Reconstructs the `uses` that `changesIn` was given. */
export function headerUsesOf({ headers, assumes = [] }: HeaderChanges): [string, HeaderUse][] {
  const uses = headers.map(([action, name]): [string, HeaderUse] => [
    name.toLowerCase(),
    action === 'replace' || action === 'remove' ? 'overwritten' : 'read',
  ]);
  for (const [name, value] of assumes) uses.push([name, value === undefined ? 'listed' : 'read']);
  return uses;
}

interface Change {
  action: HeaderEdit[0];
  lines: string[];
}

function overwriting(lines: string[]): Change {
  return { action: lines.length > 0 ? 'replace' : 'remove', lines };
}

function changeOf(name: string, was: string[], is: string[]): Change | undefined {
  if (was.length === 0) {
    return is.length === 0 ? undefined : { action: name === 'vary' ? 'append' : 'add', lines: is };
  }
  const [oldText, newText] = [textOf(was), textOf(is)];
  if (was.length === is.length && oldText === newText) return undefined;
  if (was.every((line, index) => line === is[index])) {
    return { action: 'append', lines: is.slice(was.length) };
  }
  if (newText.startsWith(`${oldText},`)) {
    return { action: 'append', lines: [newText.slice(oldText.length + 1).trim()] };
  }
  return overwriting(is);
}

export function isHeaderEdit(value: unknown): value is HeaderEdit {
  if (!Array.isArray(value)) return false;
  const [action, name, lines] = value as unknown[];
  const isAction = ACTIONS.some((it) => it === action);
  return isAction && isFieldName(name) && Array.isArray(lines) && lines.every(isFieldValue);
}

export function isAssumption(value: unknown): value is Assumption {
  if (!Array.isArray(value)) return false;
  const [name, text] = value as unknown[];
  return isFieldName(name) && isFieldValue(text ?? '');
}
