import type { IncomingMessage } from 'node:http';
import { CONDITIONS, type Conditions } from '../http/validation';
import { HeaderReads } from './intercept/header-reads';

/** `rawHeaders` without the named headers. */
export function linesWithout({ rawHeaders }: IncomingMessage, names: readonly string[]): string[] {
  const nameAt = (index: number): string => String(rawHeaders[index & ~1]).toLowerCase();
  return rawHeaders.filter((_text, index) => !names.includes(nameAt(index)));
}

/** Replaces a request's conditions in `headers`, `rawHeaders` and `headersDistinct`. */
export function replaceConditions(req: IncomingMessage, values: Conditions): void {
  HeaderReads.unobserved(req, () => {
    for (const name of CONDITIONS) Reflect.deleteProperty(req.headers, name);
    Object.assign(req.headers, values);
    const lines = [...linesWithout(req, CONDITIONS), ...Object.entries(values).flat()];
    req.rawHeaders.splice(0, Infinity, ...lines);
    // Node builds this lazily from the original line count, which may now be wrong.
    if ('headersDistinct' in req) req.headersDistinct = distinct(lines);
  });
}

/** Header lines by lower-case name. */
export function distinct(lines: readonly string[]): Record<string, string[]> {
  const headers = Object.create(null) as Record<string, string[]>;
  for (let index = 0; index < lines.length; index += 2) {
    (headers[String(lines[index]).toLowerCase()] ??= []).push(String(lines[index + 1]));
  }
  return headers;
}
