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
