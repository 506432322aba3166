import { textOf, type Headers } from '../fields';

/** Directives by lower-case name. One without an argument has the empty string. */
export type Directives = ReadonlyMap<string, string>;

// A semicolon or space also ends a directive, so that the typo `max-age=60; private` works.
const DIRECTIVE = /([^\s,;="]+)(?:=(?:"((?:[^"\\]|\\.)*)"|([^\s,;]*)))?/g;

const NONE: Directives = new Map();

/** RFC 9111 §5.2. Of a directive that is repeated, the first counts (§4.2.1). */
export function directivesOf(headers: Headers, header = 'cache-control'): Directives {
  if (headers[header] === undefined) return NONE;
  const directives = new Map<string, string>();
  const text = textOf(headers[header]).toLowerCase();
  for (const [, name = '', quoted, token] of text.matchAll(DIRECTIVE)) {
    if (!directives.has(name)) directives.set(name, quoted ?? token ?? '');
  }
  return directives;
}

/** Replaces `public` and `s-maxage` with `private`. */
export function madePrivate(value: string): string {
  const all = Array.from(value.matchAll(DIRECTIVE), ([directive]) => directive);
  const others = all.filter((directive) => !/^(?:public|private|s-maxage)(?:=|$)/i.test(directive));
  return ['private', ...others].join(', ');
}
