import parseRange from 'range-parser';
import { namesIn, textOf, type Headers } from './fields';

/** RFC 9110 §14.2: the one range of a body that a request asks for. Several get the whole body. */
export function rangeOf(
  request: Headers,
  response: Headers,
  length: number,
): parseRange.Range | 'unsatisfiable' | undefined {
  const wanted = textOf(request.range);
  if (!/^bytes=/i.test(wanted) || namesIn(response['accept-ranges']).includes('none')) return;
  if (request['if-range'] !== undefined && !isSame(textOf(request['if-range']), response)) return;

  // §14.1.2: a suffix that is longer than the body is all of it. The parser would refuse it.
  if (Number(/^bytes=-(\d+)$/i.exec(wanted)?.[1]) > length) return;
  const ranges = parseRange(length, wanted, { combine: true });
  if (ranges === -1) return 'unsatisfiable';
  return ranges !== -2 && ranges.length === 1 ? ranges[0] : undefined;
}

/** §13.1.5: parts may be joined only under a strong tag, or the very same date. */
function isSame(validator: string, response: Headers): boolean {
  return validator === textOf(response[validator.startsWith('"') ? 'etag' : 'last-modified']);
}
