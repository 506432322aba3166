import { createHash } from 'node:crypto';

const LONGEST = 200;

/**
 * What a log calls a tag. A long one is cut and hashed, so that `maxTags` bounds the log's bytes.
 * The result is longer than any tag that is left as it is, so the two kinds cannot collide.
 */
export function logName(tag: string): string {
  // Redis is sent UTF-8, which has no place for half a surrogate pair.
  if (tag.length <= LONGEST) return tag.toWellFormed();
  const hash = createHash('sha256').update(tag).digest('base64url');
  // Through bytes, because a slice of a string keeps all of it in memory.
  return Buffer.from(tag.slice(0, LONGEST) + hash).toString();
}
