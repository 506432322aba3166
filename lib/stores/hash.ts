import { createHash } from 'node:crypto';

/** Names are hashed: they contain the URL, and may contain a credential through `Vary`. */
export function hashOf(name: string): string {
  // UTF-8 would encode all lone surrogates alike.
  return createHash('sha256').update(name, 'utf16le').digest('base64url');
}

const LONGEST = 200;

/**
 * A tag's name in the tag log. A long tag is cut and hashed, so that `maxTags` bounds the log's
 * bytes. The result is longer than any uncut tag, so the two cannot collide.
 */
export function logName(tag: string): string {
  // Redis gets UTF-8, which cannot encode a lone surrogate.
  if (tag.length <= LONGEST) return tag.toWellFormed();
  const hash = createHash('sha256').update(tag).digest('base64url');
  // Copy through a Buffer: a sliced string keeps the whole original in memory.
  return Buffer.from(tag.slice(0, LONGEST) + hash).toString();
}
