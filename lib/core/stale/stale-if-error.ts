// RFC 5861 §4: send the stale entry in place of the handler's error.
import type { ServerResponse } from 'node:http';
import type { Headers } from '../../http/fields';
import { isError } from '../../http/freshness';
import { resetHeaders } from '../../node/response';
import type { Entry } from '../../stores/store';
import { restoreHead } from '../hit/send-hit';

/** `ttl` is negative: how long the entry has been stale, in milliseconds. */
export function allowsStaleIfError(entry: Entry, ttl: number, status: number): boolean {
  return isError(status | 0) && -ttl < entry.staleIfError;
}

/** Drops the error's status and headers for the entry's. `upstream` are from before the handler. */
export function replaceErrorHead(
  res: ServerResponse,
  entry: Entry,
  upstream: Headers,
  now: number,
): void {
  resetHeaders(res, upstream, [...res.getHeaderNames(), ...Object.keys(upstream)]);
  restoreHead(res, entry, now);
}
