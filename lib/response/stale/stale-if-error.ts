// RFC 5861 §4: send the stale entry in place of the handler's error.
import { isError } from '../../http/freshness';
import type { Entry } from '../../stores/store';

/** `ttl` is negative: how long the entry has been stale, in milliseconds. */
export function allowsStaleIfError(entry: Entry, ttl: number, status: number): boolean {
  return isError(status | 0) && -ttl < entry.staleIfError;
}
