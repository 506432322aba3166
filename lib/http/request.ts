import { isSpellingOf, textOf, type Headers } from './fields';
import { sendsCookie, type IsIgnored } from './headers/cookies';
import type { Reason } from './reason';
import { isConditional } from './validation';

// Middleware may change or remove a request header after it has acted on it. The original value
// then still shapes the response, so the cache has to look at that too.

/** A request's headers as middleware has left them, and their lines as they arrived. */
export interface RequestHeaders {
  headers: Headers;
  rawHeaders: readonly string[];
}

/** The lines with which a header arrived, if middleware has since set, changed or removed it. */
export function originalLines(request: RequestHeaders, name: string): string[] | undefined {
  const { headers, rawHeaders } = request;
  // A made-up request has no record of its arrival.
  if (rawHeaders.length === 0) return undefined;

  let lines: string[] | undefined;
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const spelt = rawHeaders[index] as string;
    if (isSpellingOf(name, spelt)) (lines ??= []).push(rawHeaders[index + 1] as string);
  }
  const value = headers[name];
  if (value === undefined) return lines;
  if (!lines) return [];
  const joined = lines.length === 1 ? lines[0] : lines.join(name === 'cookie' ? '; ' : ', ');
  return joined === textOf(value) ? undefined : lines;
}

/** The names in `rawHeaders`, in lower case. */
export function namesOf(lines: readonly string[]): string[] {
  return lines.filter((_text, index) => index % 2 === 0).map((name) => name.toLowerCase());
}

/** Whether a header passes a test, either as it is now or in a line with which it arrived. */
export function someValue(
  request: RequestHeaders,
  name: string,
  test: (value: string) => boolean = () => true,
): boolean {
  const value = request.headers[name];
  if (value !== undefined && test(textOf(value))) return true;
  return originalLines(request, name)?.some(test) ?? false;
}

interface Request extends RequestHeaders {
  /** An HTTP/2 request can have a body without any header for it. */
  stream?: { endAfterHeaders?: boolean };
}

/** RFC 9110 §9.2.1, and the safe methods that other specifications add. */
const OTHER_SAFE_METHODS = ['OPTIONS', 'TRACE', 'PROPFIND', 'QUERY', 'REPORT', 'SEARCH'];

/** Unless a policy's `methods` say otherwise, a read may be cached, a write invalidates, and any other request is passed on. */
export function kindOfMethod(method: string): 'read' | 'write' | 'other' {
  if (method === 'GET' || method === 'HEAD') return 'read';
  return OTHER_SAFE_METHODS.includes(method) ? 'other' : 'write';
}

export const isRead = (method: string): boolean => kindOfMethod(method) === 'read';

export const isWrite = (method: string): boolean => kindOfMethod(method) === 'write';

/** Why the cache cannot answer this read, if it cannot. */
export function bypassReason(request: Request, url: string, isByBody = false): Reason | undefined {
  const { headers } = request;
  // Routers extract a path from `http://host/path` or `/path#part`, but strategies do not.
  if (!url.startsWith('/') || /[#\s]/.test(url)) return 'url';
  // RFC 9111 §4.3.2: only the origin may evaluate these two preconditions.
  if ((headers['if-match'] ?? headers['if-unmodified-since']) !== undefined) return 'precondition';
  // Some clients offer HTTP/2 with every request. Node ignores that offer.
  if (headers.upgrade !== undefined && headers.upgrade !== 'h2c') return 'upgrade';
  // RFC 9110 §13.1.2 and §14.2: conditions and ranges mean something else for a POST than for a GET.
  if (isByBody && isConditional(headers)) return 'precondition';
  if (isByBody) return headers.range === undefined ? undefined : 'range';
  // A body may change the answer, and is not in the key.
  const hasBody =
    someValue(request, 'transfer-encoding') || someValue(request, 'content-length', isAboveZero);
  const isOpenStream = headers[':method'] && request.stream?.endAfterHeaders === false;
  return hasBody || isOpenStream ? 'request-body' : undefined;
}

function isAboveZero(length: string): boolean {
  return Number(length) > 0;
}

/** The credential that makes this request personal, also if middleware has removed it since. */
export function credentialOf(request: RequestHeaders, isIgnored: IsIgnored): Reason | undefined {
  if (someValue(request, 'authorization')) return 'authorization';
  if (someValue(request, 'x-api-key')) return 'api-key';
  const isPersonal = (cookie: string): boolean => sendsCookie({ cookie }, isIgnored);
  return someValue(request, 'cookie', isPersonal) ? 'cookie' : undefined;
}

/** The path that routers match, even in `http://host/path` or `/path#part`. */
export function pathOf(url: string): string {
  const mark = url.indexOf('?');
  const path = mark === -1 ? url : url.slice(0, mark);
  if (path.startsWith('/') && !path.includes('#')) return path;
  return path.replace(/^[a-z]+:\/\/[^/]*|#.*/gi, '') || '/';
}

/** Splits a request's target at the question mark, which neither part keeps. */
export function splitUrl(url: string): [path: string, query?: string] {
  const mark = url.indexOf('?');
  return mark === -1 ? [url] : [url.slice(0, mark), url.slice(mark + 1)];
}
