import type { Directives } from './cache-control';
import { textOf, type Headers } from './fields';

// All times here are milliseconds. Whatever cannot be read makes the response stale (§4.2.1).

/** RFC 9111 §4.2.1: the freshness lifetime that a response states for a shared cache, if any. */
export function statedLifetime(
  headers: Headers,
  directives: Directives,
  now: number,
): number | undefined {
  const seconds = directives.get('s-maxage') ?? directives.get('max-age');
  if (seconds !== undefined) return deltaSeconds(seconds) ?? 0;
  if (headers.expires === undefined) return undefined;
  return (httpDate(textOf(headers.expires)) ?? 0) - (httpDate(textOf(headers.date)) ?? now);
}

/** RFC 9111 §5.1: the age that a response already has when the handler sends it. */
export function initialAge(headers: Headers): number {
  if (headers.age === undefined) return 0;
  const [first = ''] = textOf(headers.age).split(',');
  return deltaSeconds(first.trim()) ?? Infinity;
}

/** RFC 9111 §1.2.2 */
function deltaSeconds(text: string): number | undefined {
  return /^\d+$/.test(text) ? Math.min(Number(text), 2 ** 31) * 1000 : undefined;
}

/** RFC 9110 §5.6.7: each form starts with the day's name, and is in GMT even where it omits that. */
function httpDate(text: string): number | undefined {
  if (!/^(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)/.test(text)) return undefined;
  const time = Date.parse(text.endsWith('GMT') ? text : `${text} GMT`);
  return Number.isNaN(time) ? undefined : time;
}
