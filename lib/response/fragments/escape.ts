// How a fragment's text is written in each kind of place, so that it stays text there.
import { textOf, type Headers } from '../../http/fields';
import type { Escape } from '../../stores/store';

const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };

/** Also what could end a string in a script: a backslash, a backtick and `${`. */
const IN_HTML = /[&<>"'`\\]|(?<=\$)\{/g;

/** What could end a string of any kind, a script or an attribute, and what JSON or UTF-8 cannot hold. */
const IN_JSON = /["'`\\${&<>/\p{Cc}\p{Cs}\u2028\u2029]/gu;

const hexOf = (character: string, digits: number): string =>
  character.charCodeAt(0).toString(16).padStart(digits, '0');

export const ESCAPES: Record<Escape, (text: string) => string> = {
  // Most texts have nothing to escape, and `search` learns that sooner than `replace`.
  html: (text) =>
    text.search(IN_HTML) === -1
      ? text
      : text.replace(IN_HTML, (it) => ENTITIES[it] ?? `&#${it.charCodeAt(0)};`),
  // `encodeURIComponent` throws for half a surrogate pair, and leaves quotes and brackets.
  url: (text) =>
    encodeURIComponent(text.replace(/\p{Cs}/gu, '\ufffd')).replace(
      /[!'()*]/g,
      (it) => `%${hexOf(it, 2).toUpperCase()}`,
    ),
  json: (text) => text.replace(IN_JSON, (it) => `\\u${hexOf(it, 4)}`),
};

/** True if a response of this type can hold a fragment. A browser may take one without a type for HTML. */
export function mayHold(type: Headers[string], escape: Escape): boolean {
  if (type === undefined) return true;
  const text = textOf(type);
  if (/^\s*(?:text\/html|application\/xhtml\+xml)\b/i.test(text)) return true;
  return escape !== 'html' && /^\s*application\/(?:[\w.-]+\+)?json\s*(?:;|$)/i.test(text);
}
