import { sendsCookie, type IsIgnored } from './cookies';
import type { Headers } from './fields';
import type { Reason } from './reason';

interface Request {
  method?: string;
  headers: Headers;
  /** In HTTP/2, no header need announce a body. */
  stream?: { endAfterHeaders?: boolean };
}

/** A quick way past the other headers. */
const CREDENTIAL_LENGTHS = ['authorization', 'x-api-key', 'cookie'].map(({ length }) => length);

/** Why only the application can answer this request, if that is so. */
export function whyUnanswerable(request: Request, url: string): Reason | undefined {
  const { method, headers } = request;
  if (method !== 'GET' && method !== 'HEAD') return 'method';
  // Routers find a path within `http://host/path` or `/path#part` that no strategy would see.
  if (!url.startsWith('/') || /[#\s]/.test(url)) return 'url';
  // RFC 9111 §4.3.2: these two preconditions are the origin's to evaluate.
  if ((headers['if-match'] ?? headers['if-unmodified-since']) !== undefined) return 'precondition';
  // Some clients offer HTTP/2 with every request. Node ignores that offer.
  if (headers.upgrade !== undefined && headers.upgrade !== 'h2c') return 'upgrade';
  // A body may change the answer, and is not in the key.
  const hasBody = headers['transfer-encoding'] ?? Number(headers['content-length'] ?? 0);
  const isOpenStream = headers[':method'] && request.stream?.endAfterHeaders === false;
  return hasBody || isOpenStream ? 'request-body' : undefined;
}

/** The credential that makes this request personal, if it has one. */
export function credentialOf(
  { headers, rawHeaders }: { headers: Headers; rawHeaders: readonly string[] },
  isIgnored: IsIgnored,
): Reason | undefined {
  let credential = credentialIn(headers, isIgnored);
  // Middleware may have read a credential and then removed it, to keep it out of logs.
  for (let index = 0; !credential && index < rawHeaders.length; index += 2) {
    const spelt = rawHeaders[index] as string;
    if (!CREDENTIAL_LENGTHS.includes(spelt.length)) continue;
    const name = spelt.toLowerCase();
    const value = rawHeaders[index + 1];
    if (headers[name] !== value) credential = credentialIn({ [name]: value }, isIgnored);
  }
  return credential;
}

function credentialIn(headers: Headers, isIgnored: IsIgnored): Reason | undefined {
  if (headers.authorization !== undefined) return 'authorization';
  if (headers['x-api-key'] !== undefined) return 'api-key';
  return sendsCookie(headers, isIgnored) ? 'cookie' : undefined;
}

/** The path by which routers go, also within `http://host/path` or `/path#part`. */
export function pathOf(url: string): string {
  const path = splitUrl(url)[0];
  if (path.startsWith('/') && !path.includes('#')) return path;
  return path.replace(/^[a-z]+:\/\/[^/]*|#.*/gi, '') || '/';
}

/** Splits a request's target at the question mark, which neither part keeps. */
export function splitUrl(url: string): [path: string, query?: string] {
  const mark = url.indexOf('?');
  return mark === -1 ? [url] : [url.slice(0, mark), url.slice(mark + 1)];
}
