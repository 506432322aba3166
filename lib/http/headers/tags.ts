import { parseList, Token } from 'structured-headers';
import { tried } from '../../util';
import { linesOf, textOf, type Headers } from '../fields';

export function tagsIn(response: Headers): string[] {
  const { 'cache-groups': groups, 'surrogate-key': keys, 'cache-tag': tags } = response;
  if ((groups ?? keys ?? tags) === undefined) return [];
  const spaced = linesOf(keys).join(' ').split(/\s/);
  const listed = textOf(tags).split(',');
  return [...(groupsIn(groups) ?? []), ...spaced, ...listed.map((it) => it.trim())].filter(Boolean);
}

/** RFC 9875 §2 and §3: quoted strings, but bare tokens work too. `undefined` if malformed. */
export function groupsIn(field: Headers[string]): string[] | undefined {
  if (field === undefined) return [];
  const members = tried(() => parseList(textOf(field)));
  const names = members?.map(([it]): unknown => (it instanceof Token ? String(it) : it));
  return names?.every((name) => typeof name === 'string') ? names.filter(Boolean) : undefined;
}
