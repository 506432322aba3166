import ms from 'ms';
import { invalid } from './check';

/** A number of seconds, or a string: `'500ms'`, `'5m'`, `'2 hours'`, or `'60'` for seconds. */
export type Duration = number | string;

/** RFC 9111 §1.2.2: 2^31 seconds stand for any longer time. */
const LONGEST = 2 ** 31 * 1000;

/** Node's timers overflow beyond this many milliseconds. */
export const LONGEST_TIMER = 2 ** 31 - 1;

/** Returns whole milliseconds, and 0 only for a duration of 0. */
export function parseDuration(option: string, value: unknown): number {
  const milliseconds = read(value);
  if (milliseconds === undefined || !Number.isFinite(milliseconds) || milliseconds < 0) {
    throw invalid(option, value, "a number of seconds, or a duration such as '500ms' or '5m'");
  }
  return milliseconds === 0 ? 0 : Math.min(Math.max(Math.round(milliseconds), 1), LONGEST);
}

export function parseTtl(option: string, value: unknown): number | 'auto' {
  return value === 'auto' ? value : parseDuration(option, value);
}

function read(value: unknown): number | undefined {
  if (typeof value === 'number') return value * 1000;
  if (typeof value !== 'string') return undefined;
  const text = value.trim();
  // `ms` would read a bare number as milliseconds.
  return ms((/[a-z]$/i.test(text) ? text : `${text}s`) as ms.StringValue);
}
