import { parseList, Token } from 'structured-headers';
import { linesOf, textOf, type Headers } from '../fields';

export function tagsIn(response: Headers): string[] {
  const { 'cache-groups': groups, 'surrogate-key': keys, 'cache-tag': tags } = response;
  if ((groups ?? keys ?? tags) === undefined) return [];
  return [
    ...(groupsIn(groups) ?? []),
    ...linesOf(keys).join(' ').split(/\s/),
    ...textOf(tags)
      .split(',')
      .map((tag) => tag.trim()),
  ].filter(Boolean);
}

/** RFC 9875 §2 and §3: quoted strings, but bare tokens work too. `undefined` if malformed. */
export function groupsIn(field: Headers[string]): string[] | undefined {
  if (field === undefined) return [];
  try {
    const names = parseList(textOf(field)).map(([it]): unknown =>
      it instanceof Token ? String(it) : it,
    );
    return names.every((name) => typeof name === 'string') ? names.filter(Boolean) : undefined;
  } catch {
    return undefined;
  }
}
