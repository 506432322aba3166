import { OutgoingMessage } from 'node:http';
import { isDeepStrictEqual } from 'node:util';
import { namesIn, textOf, type Headers } from '../../http/fields';
import { isPerResponse } from '../../http/header-edits';
import { setsCookie, type IsIgnored } from '../../http/headers/cookies';
import { decompress } from '../../node/compress';
import { applyEdit, resetHeaders } from '../../node/response';
import type { Mismatch } from '../../observability/events';
import type { Entry } from '../../stores/store';
import type { Head } from '../miss/head-recorder';
import type { Content } from '../miss/response-recorder';

/** How a hit on an entry would differ from the handler's response to the same request, if at all. */
export function differenceBetween(
  entry: Entry,
  head: Head,
  { body, slots }: Content,
  isIgnoredCookie: IsIgnored,
): Mismatch | undefined {
  const hit = headersOfHit(entry, head.upstream);
  const all = new Set([...Object.keys(hit), ...Object.keys(head.headers)]);
  const hopByHop = namesIn(head.headers.connection);
  const isSame = (name: string): boolean => textOf(hit[name]) === textOf(head.headers[name]);
  // A shell's is made from its markers, and never sent.
  if (slots) all.delete('etag');
  const headerNames = [...all].filter(
    (name) => !isSame(name) && !isPerResponse(name) && !hopByHop.includes(name),
  );
  // A hit sets no cookie.
  const hasOwnCookie = !isSame('set-cookie') && setsCookie(head.headers, isIgnoredCookie);
  if (hasOwnCookie) headerNames.push('set-cookie');
  const isSameHead = entry.status === head.status && headerNames.length === 0;
  const hasSameSlots = isDeepStrictEqual(entry.slots, slots);
  if (isSameHead && hasSameSlots && entry.body.equals(body)) return undefined;

  // A stream may compress to other bytes each time. The copy keeps a listener from changing the entry.
  const storedBody = Buffer.from(decompress(entry.body, hit['content-encoding']) ?? entry.body);
  const renderedBody = decompress(body, head.headers['content-encoding']) ?? body;
  const details = { headerNames, storedBody, renderedBody };
  if (entry.status !== head.status) return { difference: 'status', ...details };
  if (!hasSameSlots || !storedBody.equals(renderedBody)) return { difference: 'body', ...details };
  return isSameHead ? undefined : { difference: 'headers', ...details };
}

function headersOfHit(entry: Entry, upstream: Headers): Headers {
  const res = new OutgoingMessage();
  resetHeaders(res, upstream);
  for (const edit of entry.headers) applyEdit(res, edit);
  return res.getHeaders();
}
