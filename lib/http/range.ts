import parseRange from 'range-parser';
import { namesIn, textOf, type Headers } from './fields';

type Wanted = parseRange.Range | 'unsatisfiable' | undefined;

/** RFC 9110 §14.2: the one range of a body that a request asks for. Several get the whole body. */
export function rangeOf(request: Headers, response: Headers, length: number): Wanted {
  const wanted = textOf(request.range);
  if (!/^bytes=/i.test(wanted) || namesIn(response['accept-ranges']).includes('none')) return;
  if (request['if-range'] !== undefined && !isSame(textOf(request['if-range']), response)) return;

  // §14.1.2: a suffix that is longer than the body is all of it. The parser would refuse it.
  if (Number(/^bytes=-(\d+)$/i.exec(wanted)?.[1]) > length) return;
  const ranges = parseRange(length, wanted, { combine: true });
  if (ranges === -1) return 'unsatisfiable';
  return ranges !== -2 && ranges.length === 1 ? ranges[0] : undefined;
}

/** True without `Range`, or for `bytes=0-`, which a video element sends first. */
export function asksForWholeBody({ range, 'if-range': ifRange }: Headers): boolean {
  return range === undefined || (ifRange === undefined && /^bytes=0-$/i.test(textOf(range)));
}

/** The body's length, if this 206 has the whole body and all the headers of a 200. */
export function lengthOfWhole(request: Headers, response: Headers): string | undefined {
  // §15.3.7: for `If-Range`, a 206 may leave out the headers that the client has already.
  if (request.range === undefined || request['if-range'] !== undefined) return undefined;
  const [, last, length] = /^bytes 0-(\d+)\/(\d+)$/i.exec(textOf(response['content-range'])) ?? [];
  // `compression` encodes a 206 too, and leaves its `Content-Range` as it was.
  const sent = response['content-length'] ?? (response['content-encoding'] ? undefined : length);
  return Number(last) + 1 === Number(length) && textOf(sent) === length ? length : undefined;
}

/** §13.1.5: `If-Range` matches only a strong `ETag` or the exact `Last-Modified`. */
function isSame(validator: string, response: Headers): boolean {
  return validator === textOf(response[validator.startsWith('"') ? 'etag' : 'last-modified']);
}
