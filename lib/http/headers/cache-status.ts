import type { Reason } from '../reason';

/** RFC 9211 §2.2: why a request went on to the handler. */
export type Forward = 'bypass' | 'method' | 'request' | 'stale' | 'uri-miss' | 'vary-miss';

/** `ttl` is the freshness that is left, in milliseconds. */
export function hitStatus(ttl: number): string {
  return `tagstamp; hit; ttl=${secondsOf(ttl)}`;
}

export function collapsedStatus(forward: Forward): string {
  return `tagstamp; fwd=${forward}; collapsed`;
}

export function forwardStatus(forward: Forward, refusal: Reason | undefined): string {
  return `tagstamp; fwd=${forward}; ${outcome(refusal)}`;
}

export function revalidatedStatus(refusal: Reason | undefined): string {
  return `tagstamp; fwd=stale; fwd-status=304; ${outcome(refusal)}`;
}

export function staleIfErrorStatus(status: number, ttl: number): string {
  return `tagstamp; fwd=stale; fwd-status=${status}; ttl=${secondsOf(ttl)}; detail=stale-if-error`;
}

function outcome(refusal: Reason | undefined): string {
  return refusal ? `detail=${refusal}` : 'stored';
}

/** Never 0, so that the sign tells fresh from stale. */
function secondsOf(ttl: number): number {
  return ttl > 0 ? Math.ceil(ttl / 1000) : Math.min(-1, Math.floor(ttl / 1000));
}
