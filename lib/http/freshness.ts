import { namesIn, textOf, type Headers } from './fields';
import type { Directives } from './headers/cache-control';
import { parseHttpDate } from './headers/date';

// Times are milliseconds. An invalid lifetime makes the response stale (RFC 9111 §4.2.1).

/** RFC 5861: how long a response may be served after it has become stale. */
export interface StaleWindows {
  staleWhileRevalidate: number;
  staleIfError: number;
}

const NO_WINDOWS: StaleWindows = { staleWhileRevalidate: 0, staleIfError: 0 };

/** RFC 9111 §4.2.1: the freshness lifetime that a response states for a shared cache, if any. */
export function statedLifetime(
  headers: Headers,
  directives: Directives,
  now: number,
): number | undefined {
  const seconds = directives.get('s-maxage') ?? directives.get('max-age');
  if (seconds !== undefined) return deltaSeconds(seconds) ?? 0;
  if (headers.expires === undefined) return undefined;
  // §5.3: an invalid date is in the past.
  const expires = parseHttpDate(textOf(headers.expires), now) ?? 0;
  return expires - (parseHttpDate(textOf(headers.date), now) ?? now);
}

/** RFC 9111 §4.2.3: the age that a response already has when the handler sends it. */
export function initialAge(headers: Headers, now: number): number {
  // `Date` has whole seconds, so round `now` down to match.
  const second = now - (now % 1000);
  const apparent = Math.max(0, second - (parseHttpDate(textOf(headers.date), now) ?? second));
  // §5.1: of several values the first counts, and an invalid one is ignored.
  const [first = ''] = namesIn(headers.age);
  return Math.max(apparent, deltaSeconds(first) ?? 0);
}

/** RFC 9111 §5.1: the value of `Age`, in seconds. */
export function ageOf(bornAt: number, now: number): number {
  return Math.max(0, Math.floor((now - bornAt) / 1000));
}

/** The response's stale windows, or else the policy's, as far as RFC 9111 §4.2.4 allows. */
export function staleWindows(directives: Directives, policy: StaleWindows): StaleWindows {
  if (directives.size === 0) return policy;
  const forbidding = ['no-cache', 'must-revalidate', 'proxy-revalidate'];
  if (forbidding.some((name) => directives.has(name))) return NO_WINDOWS;
  // §5.2.2.10: `s-maxage` also forbids serving stale, unless the header itself sets a window.
  const unstated = directives.has('s-maxage') ? NO_WINDOWS : policy;
  const window = (name: string, otherwise: number): number => {
    const seconds = directives.get(name);
    return seconds === undefined ? otherwise : (deltaSeconds(seconds) ?? 0);
  };
  return {
    staleWhileRevalidate: window('stale-while-revalidate', unstated.staleWhileRevalidate),
    staleIfError: window('stale-if-error', unstated.staleIfError),
  };
}

export function longestWindow({ staleWhileRevalidate, staleIfError }: StaleWindows): number {
  return Math.max(staleWhileRevalidate, staleIfError);
}

/** RFC 5861 §4: the statuses that `stale-if-error` covers. */
export function isError(status: number): boolean {
  return [500, 502, 503, 504].includes(status);
}

/** `ttl` is negative: how long the response has been stale. */
export function allowsStaleIfError(windows: StaleWindows, ttl: number, status: number): boolean {
  return isError(status | 0) && -ttl < windows.staleIfError;
}

/** RFC 9111 §1.2.2 */
function deltaSeconds(text: string): number | undefined {
  return /^\d+$/.test(text) ? Math.min(Number(text), 2 ** 31) * 1000 : undefined;
}
