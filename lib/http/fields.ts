import type { OutgoingHttpHeader } from 'node:http';

/** Headers by lower-case name, as `req.headers` and `res.getHeaders()` hold them. */
export type Headers = Readonly<Record<string, OutgoingHttpHeader | undefined>>;

/** A header's lines, however the application set them. The list is a copy. */
export function linesOf(value: OutgoingHttpHeader | undefined): string[] {
  if (value === undefined) return [];
  return Array.isArray(value) ? value.map(String) : [String(value)];
}

/** RFC 9110 §5.3: several lines mean the same as one, joined with commas. */
export function textOf(value: OutgoingHttpHeader | undefined): string {
  if (value === undefined) return '';
  return typeof value === 'string' ? value : linesOf(value).join(', ');
}

/** The members of a header that lists names, such as `Vary` or `Connection`, in lower case. */
export function namesIn(value: OutgoingHttpHeader | undefined): string[] {
  if (value === undefined) return [];
  const members = textOf(value).toLowerCase().split(',');
  return members.map((member) => member.trim()).filter((member) => member !== '');
}

/** RFC 9110 §5.1 */
export function isFieldName(name: unknown): boolean {
  return typeof name === 'string' && /^[\w!#$%&'*+.^`|~-]+$/.test(name);
}

/** RFC 9110 §5.5 */
export function isFieldValue(value: unknown): boolean {
  return typeof value === 'string' && !/[^\t\x20-\x7e\x80-\xff]/.test(value);
}

/** True if `spelling` is the lower-case `name` in any case. Most are ruled out without converting. */
export function isSpellingOf(name: string, spelling: string): boolean {
  if (spelling.length !== name.length) return false;
  const hasInitial = (spelling.charCodeAt(0) | 32) === (name.charCodeAt(0) | 32);
  return hasInitial && spelling.toLowerCase() === name;
}
