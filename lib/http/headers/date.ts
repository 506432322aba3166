const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];

const DAY_NAME = '(?:mon|tue|wed|thu|fri|sat|sun)';
const LONG_DAY_NAME = '(?:mon|tues|wednes|thurs|fri|satur|sun)day';
const MONTH = `(?<month>${MONTHS.join('|')})`;
const TIME = String.raw`(?<hour>[01]\d|2[0-3]):(?<minute>[0-5]\d):(?<second>[0-5]\d|60)`;

/** RFC 9111 §4.2: letter case does not count, and a zone other than GMT makes a date invalid. */
const FORMATS = [
  String.raw`${DAY_NAME}, (?<day>\d\d) ${MONTH} (?<year>\d{4}) ${TIME} GMT`, // IMF-fixdate
  String.raw`${LONG_DAY_NAME}, (?<day>\d\d)-${MONTH}-(?<year>\d\d) ${TIME} GMT`, // RFC 850
  String.raw`${DAY_NAME} ${MONTH} (?<day>[ \d]\d) ${TIME} (?<year>\d{4})`, // asctime
].map((format) => new RegExp(`^${format}$`, 'i'));

type Parts = Record<'year' | 'month' | 'day' | 'hour' | 'minute' | 'second', string>;

/** RFC 9110 §5.6.7, in milliseconds since 1970. `Date.parse` is too lenient. */
export function parseHttpDate(text: string, now: number): number | undefined {
  if (text === '') return undefined;
  const parts = FORMATS.map((format) => format.exec(text.trim())?.groups).find(Boolean);
  if (!parts) return undefined;
  const { year } = parts as Parts;
  if (year.length === 4) return timeOf(parts as Parts, Number(year));

  // A year of two digits is the latest that is at most 50 years ahead.
  const limit = new Date(now);
  const latest = limit.getUTCFullYear() + 50;
  const full = latest - ((latest - Number(year)) % 100);
  const time = timeOf(parts as Parts, full);
  const isTooFar = time !== undefined && time > limit.setUTCFullYear(latest);
  return isTooFar ? timeOf(parts as Parts, full - 100) : time;
}

function timeOf({ month, day, hour, minute, second }: Parts, year: number): number | undefined {
  const date = new Date(0);
  date.setUTCFullYear(year, MONTHS.indexOf(month.toLowerCase()), Number(day));
  // Reject dates that roll over, such as 31 February.
  if (date.getUTCDate() !== Number(day)) return undefined;
  // §4.2: a leap second counts as the second before it.
  return date.setUTCHours(Number(hour), Number(minute), Math.min(Number(second), 59));
}
