// A query that compares with the application's clock gives another result later, without any write.
import { tried } from '../../util';

/** No database takes a longer one. */
const LONGEST_DATE = 256;

/** An ISO date, or a time of day: alone, or as a member of a list or a range. */
const DATE_OR_TIME =
  /(?:^|^[[({].*?)\s*"?(?:\d{4}-\d\d-\d\d(?![-\w]{2})|\d{4}-\d\d-\d\dT|\d\d?:\d\d)/;

/** Such as `25/12/2026`, `20261225` and `Fri, 25 Dec 2026`. */
const OTHER_DATES = [
  /^(?:\d\d?([./-])\d\d?\1\d{4}|\d{4}([./])\d\d?\2\d\d?)\b/,
  /^20\d\d[01]\d[0-3]\d(?:$|T\d)/,
  /^(?:[a-z]+,? )?(?:\d\d?[ -])?(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ -](?:\d\d?,? )?\d{4}\b/i,
];

/** A number counts as a time if it is within so many milliseconds of now. */
const NEAR = 2 * 365 * 24 * 3600 * 1000;

/** True for a value that may have come from the application's clock, such as `new Date()` or `Date.now()`. */
export function mayBeTime(value: unknown): boolean {
  if (Array.isArray(value)) return value.some(mayBeTime);
  if (typeof value === 'object') return value !== null && isTimeObject(value);
  const text = typeof value === 'string' || typeof value === 'number' ? String(value) : '';
  const start = text.slice(0, LONGEST_DATE);
  if (DATE_OR_TIME.test(start) || OTHER_DATES.some((form) => form.test(start))) return true;
  const number = Number(value);
  // In seconds, milliseconds or microseconds.
  return [1000, 1, 0.001].some((unit) => Math.abs(number * unit - Date.now()) < NEAR);
}

/** A `Date`, its like from a library, or what `pg` turns into a date's text. */
function isTimeObject(value: object): boolean {
  if ('toISOString' in value || 'toISO' in value) return true;
  if (Object.prototype.toString.call(value).startsWith('[object Temporal')) return true;
  const { toPostgres, toJSON } = value as Record<string, ((it?: unknown) => unknown) | undefined>;
  const text =
    ArrayBuffer.isView(value) || tried(() => (toPostgres ?? toJSON)?.call(value, String));
  return typeof text === 'string' && mayBeTime(text);
}
