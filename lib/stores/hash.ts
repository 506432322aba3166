import { createHash } from 'node:crypto';

/** Names are hashed: they contain the URL, and may contain a credential through `Vary`. */
export function hashOf(name: string): string {
  // UTF-8 would encode all lone surrogates alike.
  return createHash('sha256').update(name, 'utf16le').digest('base64url');
}
