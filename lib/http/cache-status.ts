import type { Reason } from './reason';

/** RFC 9211 §2.2: why a request went on to the handler. */
export type Forward = 'bypass' | 'method' | 'uri-miss' | 'vary-miss';

/** `ttl` is the freshness that is left, in milliseconds. */
export function hitStatus(ttl: number): string {
  return `tagstamp; hit; ttl=${Math.ceil(ttl / 1000)}`;
}

export function forwardStatus(forward: Forward, refusal: Reason | undefined): string {
  return `tagstamp; fwd=${forward}; ${refusal ? `detail=${refusal}` : 'stored'}`;
}
