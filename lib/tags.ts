import { unescape } from 'node:querystring';
import { show, TagstampError } from './errors';
import type { Reason } from './http/reason';
import { splitUrl } from './http/request';
import { LONGEST_TAG, MOST_TAGS_PER_CALL, MOST_TAGS_PER_RESPONSE } from './limits';

/** Validates a tag or a list of tags. `source` names the caller in errors. */
export function checkTags(source: string, tags: unknown): string[] {
  return Array.from(Array.isArray(tags) ? tags : [tags], (tag: unknown) => {
    if (typeof tag === 'string' && tag !== '') return tag;
    const message = `${source}: ${show(tag)} is not a tag. Write a string that is not empty, such as 'product:42', or a list of them.`;
    throw new TagstampError('TAGSTAMP_INVALID_TAG', message);
  });
}

export function checkTagsToInvalidate(source: string, given: unknown): string[] {
  const tags = checkTags(source, given);
  if (tags.length > MOST_TAGS_PER_CALL) {
    const message = `${source} was given ${tags.length} tags, and takes at most ${MOST_TAGS_PER_CALL}. Split the list, or call cache.clear().`;
    throw new TagstampError('TAGSTAMP_INVALID_ARGUMENT', message);
  }
  const long = tags.find(isTooLong);
  if (long === undefined) return tags;
  const message = `${source}: ${show(long)} is not a tag, since it is longer than ${LONGEST_TAG} characters.`;
  throw new TagstampError('TAGSTAMP_INVALID_TAG', message);
}

/** A response that cannot keep all of its tags is not stored. */
export function tagLimitReason(tags: ReadonlySet<string>): Reason | undefined {
  if (tags.size > MOST_TAGS_PER_RESPONSE) return 'too-many-tags';
  for (const tag of tags) if (isTooLong(tag)) return 'tag-too-long';
  return undefined;
}

function isTooLong(tag: string): boolean {
  return tag.length > LONGEST_TAG;
}

/** Catches `f('a', 'b')`, which would lose `'b'`. A number is allowed: `map` passes an index. */
export function refuseLooseTags(source: string, argument: unknown): void {
  if (typeof argument !== 'string' && !Array.isArray(argument)) return;
  const message = `${source} takes several tags as one list, such as ['a', 'b'].`;
  throw new TagstampError('TAGSTAMP_INVALID_ARGUMENT', message);
}

export function pathTags(paths: readonly string[]): string[] {
  return paths.map((path) => `path:${path}`);
}

/** Removes duplicates and normalises `path:` and `route:` tags. */
export function canonicalTags(tags: readonly string[]): string[] {
  return [...new Set(tags.map(canonical))];
}

/**
 * A fallback tag for an entry whose route is known but whose mount pattern is uncertain. Any
 * `route:` tag with the same last segment invalidates it.
 */
export function routeEndTag(routePath: string): string {
  return `route-end:${routePath.startsWith('/') ? (fold(routePath).split('/').at(-1) ?? '') : ''}`;
}

/** Ends the tag that an entry has beside any tags for the columns of a table: `pg:public.posts:fine`. */
export const FINE = 'fine';

/** For a source's tag, the tag of its whole table: `pg:public.posts`. */
export function tableOf(tag: string): string | undefined {
  return /^(?:pg|mongodb):[^:]+/.exec(tag)?.[0];
}

/** For tags that were given by hand: the canonical tags, and those by which entries stand in for them. */
export function tagsToStamp(tags: readonly string[]): string[] {
  const routes = tags.filter((tag) => tag.startsWith('route:'));
  // The last segment may be the mount path's, if the route's own path is `/`.
  const ends = routes.flatMap((tag) => [`/${tag.slice('route:'.length)}`, '/']).map(routeEndTag);
  const fine = tags.flatMap((tag) => tableOf(tag) ?? []).map((table) => `${table}:${FINE}`);
  return canonicalTags([...tags, ...ends, ...fine]);
}

/** Most paths are already canonical. */
const NEEDS_FOLDING = /[^a-z\d/:._-]|\/\/|\/$|^\w+:(?!\/)/;

/** Routers accept many spellings of a path, and an invalidation must reach them all. */
function canonical(tag: string): string {
  const isRoute = tag.startsWith('route:');
  if ((!isRoute && !tag.startsWith('path:')) || !NEEDS_FOLDING.test(tag)) return tag;
  return fold(isRoute ? tag : splitUrl(unescape(tag))[0]);
}

function fold(tag: string): string {
  const [kind = '', ...segments] = tag.toLowerCase().split('/');
  return `${kind}/${segments.filter((segment) => segment !== '').join('/')}`;
}
