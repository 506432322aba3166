import { unescape } from 'node:querystring';
import { show, TagstampError } from './errors';
import { splitUrl } from './http/request';

/** Checks a tag or a list of tags from the application. `source` says where they came from. */
export function checkTags(source: string, tags: unknown): string[] {
  return Array.from(Array.isArray(tags) ? tags : [tags], (tag: unknown) => {
    if (typeof tag === 'string' && tag !== '') return tag;
    const message = `${source}: ${show(tag)} is not a tag. Write a string that is not empty, such as 'product:42', or a list of them.`;
    throw new TagstampError('TAGSTAMP_INVALID_TAG', message);
  });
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
export function canonicalTags(tags: Iterable<string>): string[] {
  return [...new Set(Array.from(tags, canonical))];
}

/** A router takes many spellings for one path, and an invalidation has to reach them all. */
function canonical(tag: string): string {
  if (tag.startsWith('route:')) return fold(tag);
  if (!tag.startsWith('path:')) return tag;
  const [path] = splitUrl(unescape(tag));
  return fold(path);
}

function fold(tag: string): string {
  const [kind = '', ...segments] = tag.toLowerCase().split('/');
  return `${kind}/${segments.filter((segment) => segment !== '').join('/')}`;
}
