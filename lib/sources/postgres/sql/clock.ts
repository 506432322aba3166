// PostgreSQL reads 'now', 'today 08:00' and the like as a date or a time, which depends on the clock.
import { tried } from '../../../util';

const CLOCK_WORD = /(?<![a-z])(?:now|today|tomorrow|yesterday)(?![a-z])/i;

/** The other words that a date or a time may have: markers, days, and the usual kinds of time zone. */
const DATE_WORD =
  /^(?:[a-z]{0,4}t|[ap]m|on|z|zulu|allballs|bc|ad|utc|ms[kd]|wi(?:b|ta)|mes?z|(?:sun|mon|tue|wed|thu|fri|sat)[a-z]*|\w+\/[\w/]+)$/i;

/** PostgreSQL takes no longer one. */
const LONGEST_DATE = 256;

/** True for a value that may mean the current time: also one in an array, a range or a row. */
export function mayMeanNow(value: unknown): boolean {
  if (Array.isArray(value)) return value.some(mayMeanNow);
  if (typeof value !== 'string' || !CLOCK_WORD.test(value)) return false;
  const members = /^\s*[[({]/.test(value) ? value.split(',') : [value];
  return members.some(
    (it) =>
      CLOCK_WORD.test(it) && it.trim().length <= LONGEST_DATE && wordsOf(it).every(isDateWord),
  );
}

/** Without a zone that is followed by its offset, as in `abc+3`. */
function wordsOf(text: string): string[] {
  return text.match(/(?<![a-z])[a-z][a-z_/]*(?![a-z_/]|[+-]?\d)/gi) ?? [];
}

function isDateWord(word: string): boolean {
  return CLOCK_WORD.test(word) || DATE_WORD.test(word) || isTimeZone(word);
}

function isTimeZone(timeZone: string): boolean {
  return tried(() => new Intl.DateTimeFormat('en', { timeZone })) !== undefined;
}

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
