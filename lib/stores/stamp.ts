import { show, TagstampError } from '../errors';

/** `SECONDS.SERIAL` as the stores hold it: seconds × 1000 + serial, which a double holds exactly. */
export type Stamp = number;

const SERIALS = 1000;

/**
 * Returns a stamp, `SECONDS.SERIAL`, later than `previous`, even if this second's 1,000 stamps are
 * used up or the clock was set back.
 */
export function nextStamp(previous?: string | null, nowSeconds = Date.now() / 1000): string {
  if (!Number.isFinite(nowSeconds) || nowSeconds < 0 || nowSeconds >= 1e12) {
    const message = `nextStamp: nowSeconds is ${show(nowSeconds)}. It must be seconds since 1970, such as Date.now() / 1000.`;
    throw new TagstampError('TAGSTAMP_INVALID_ARGUMENT', message);
  }
  return formatStamp(advance(previous == null ? -1 : parse(previous), nowSeconds));
}

export function formatStamp(stamp: Stamp): string {
  return `${Math.floor(stamp / SERIALS)}.${String(stamp % SERIALS).padStart(3, '0')}`;
}

/** The next value of a store's clock. The Redis scripts repeat this in Lua. */
export function advance(previous: Stamp, nowSeconds: number): Stamp {
  return Math.max(previous + 1, Math.floor(nowSeconds) * SERIALS);
}

/** When a stamp's second ends, in milliseconds since 1970. */
export function endOfSecond(stamp: Stamp): number {
  return (Math.floor(stamp / SERIALS) + 1) * 1000;
}

/** No stamp up to this one is taken at `time`, in milliseconds since 1970, or later. */
export function lastStampBefore(time: number): Stamp {
  return Math.floor(time / 1000) * SERIALS - 1;
}

function parse(stamp: string): Stamp {
  const [, seconds, serial] = /^(\d{1,12})(?:\.(\d{3}))?$/.exec(stamp) ?? [];
  if (seconds === undefined) {
    const message = `nextStamp: previous is ${show(stamp)}. It must be a stamp, such as '1429789217.017'.`;
    throw new TagstampError('TAGSTAMP_INVALID_ARGUMENT', message);
  }
  // Without a serial, the second's `.000` is still free.
  return Number(seconds) * SERIALS + Number(serial ?? -1);
}
