import { isPlainObject } from '../config/check';
import { textOf, type Headers } from '../http/fields';
import { tried } from '../util';

/** GraphQL reports failures inside a 200. `body` is decompressed. */
export function isCompleteResult(body: Buffer): boolean {
  const result = tried((): unknown => JSON.parse(body.toString()));
  if (!isPlainObject(result) || !isPlainObject(result.data) || result.hasNext) return false;
  const errors = result.errors ?? [];
  return Array.isArray(errors) && errors.length === 0;
}

/** Apollo Server sends a bare `no-store` with every result for which the schema gives no lifetime. */
export function isBlanketNoStore(headers: Headers): boolean {
  return textOf(headers['cache-control']) === 'no-store';
}

/** It ends each result with a line break. Yoga and Mercurius do not, and send `no-store` only if told to. */
export function isFromApollo(body: Buffer): boolean {
  return body.at(-1) === 0x0a;
}

export function withoutBlanketNoStore(headers: Headers): Headers {
  return isBlanketNoStore(headers) ? { ...headers, 'cache-control': undefined } : headers;
}
