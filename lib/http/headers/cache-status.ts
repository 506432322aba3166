import type { Headers } from '../fields';
import type { Reason } from '../reason';

/** RFC 9211 §2.2: why a request went on to the handler. */
export type Forward = 'bypass' | 'method' | 'request' | 'stale' | 'uri-miss' | 'vary-miss';

export const DRY_RUN_STATUS = forwardStatus('bypass', 'dry-run');

/** `ttl` is the freshness that is left, in milliseconds. */
export function hitStatus(ttl: number): string {
  return `tagstamp; hit; ttl=${secondsOf(ttl)}`;
}

export function collapsedStatus(forward: Forward): string {
  return `tagstamp; fwd=${forward}; collapsed`;
}

export function forwardStatus(forward: Forward, reason: Reason | undefined): string {
  return `tagstamp; fwd=${forward}; ${outcome(reason)}`;
}

export function revalidatedStatus(reason: Reason | undefined): string {
  return `tagstamp; fwd=stale; fwd-status=304; ${outcome(reason)}`;
}

export function staleIfErrorStatus(status: number, ttl: number): string {
  return `tagstamp; fwd=stale; fwd-status=${status}; ttl=${secondsOf(ttl)}; detail=stale-if-error`;
}

/** True if the response comes from an entry, or is becoming one. */
export function hasEntry(status: string): boolean {
  return /; (?:hit|collapsed|stored)\b/.test(status);
}

/** The `Pragma` with which `tagstamp check` asks for the kind of cause. No name or address is ever sent. */
export const EXPLAIN = 'tagstamp-explain';

export function withCause(status: string, cause: string | undefined, request: Headers): string {
  return cause && request.pragma === EXPLAIN ? `${status}; cause=${cause}` : status;
}

function outcome(reason: Reason | undefined): string {
  return reason ? `detail=${reason}` : 'stored';
}

/** Never 0, so that the sign tells fresh from stale. */
function secondsOf(ttl: number): number {
  return ttl > 0 ? Math.ceil(ttl / 1000) : Math.min(-1, Math.floor(ttl / 1000));
}
