import { unescape } from 'node:querystring';
import { show, TagstampError } from './errors';
import type { Reason } from './http/reason';
import { splitUrl } from './http/request';
import { LONGEST_TAG, MOST_TAGS_PER_CALL, MOST_TAGS_PER_RESPONSE } from './limits';

/** Checks a tag or a list of tags from the application. `source` says where they came from. */
export function checkTags(source: string, tags: unknown): string[] {
  return Array.from(Array.isArray(tags) ? tags : [tags], (tag: unknown) => {
    if (typeof tag === 'string' && tag !== '') return tag;
    const message = `${source}: ${show(tag)} is not a tag. Write a string that is not empty, such as 'product:42', or a list of them.`;
    throw new TagstampError('TAGSTAMP_INVALID_TAG', message);
  });
}

/** The same for the tags of one invalidation. */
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
export function whyUntaggable(tags: ReadonlySet<string>): Reason | undefined {
  if (tags.size > MOST_TAGS_PER_RESPONSE) return 'too-many-tags';
  for (const tag of tags) if (isTooLong(tag)) return 'tag-too-long';
  return undefined;
}

function isTooLong(tag: string): boolean {
  return tag.length > LONGEST_TAG;
}

/** Throws for tags in the argument after the list, where they would be lost. `map` passes a number. */
export function refuseLooseTags(source: string, argument: unknown): void {
  if (typeof argument !== 'string' && !Array.isArray(argument)) return;
  const message = `${source} takes several tags as one list, such as ['a', 'b'].`;
  throw new TagstampError('TAGSTAMP_INVALID_ARGUMENT', message);
}

export function pathTags(paths: readonly string[]): string[] {
  return paths.map((path) => `path:${path}`);
}

/** The tags as a store compares them: each once, and each path or route in one spelling. */
export function canonicalTags(tags: readonly string[]): string[] {
  return [...new Set(tags.map(canonical))];
}

/**
 * The tag for an entry whose route is known, but not for sure the pattern under which it is mounted.
 * Each `route:` tag that ends in the same segment invalidates it.
 */
export function routeEndTag(routePath: string): string {
  return `route-end:${routePath.startsWith('/') ? (fold(routePath).split('/').at(-1) ?? '') : ''}`;
}

/** What a store has to stamp to invalidate the tags. */
export function tagsToStamp(tags: readonly string[]): string[] {
  const ends = tags.flatMap((tag) =>
    // A route whose own path is `/` ends as its mount path does, in any segment.
    tag.startsWith('route:')
      ? [routeEndTag(`/${tag.slice('route:'.length)}`), routeEndTag('/')]
      : [],
  );
  return canonicalTags(ends.length > 0 ? [...tags, ...ends] : tags);
}

/** Most paths are in their one spelling already. */
const NEEDS_FOLDING = /[^a-z\d/:._-]|\/\/|\/$|^\w+:(?!\/)/;

/** A router takes many spellings for one path, and an invalidation has to reach them all. */
function canonical(tag: string): string {
  const isRoute = tag.startsWith('route:');
  if ((!isRoute && !tag.startsWith('path:')) || !NEEDS_FOLDING.test(tag)) return tag;
  return fold(isRoute ? tag : splitUrl(unescape(tag))[0]);
}

function fold(tag: string): string {
  const [kind = '', ...segments] = tag.toLowerCase().split('/');
  return `${kind}/${segments.filter((segment) => segment !== '').join('/')}`;
}
