// What the name of a request header tells about it. docs/request-headers.md has these lists.
import { recentNames } from '../util';

/** These make a request personal, whether or not the handler reads them. */
export const CREDENTIALS: readonly string[] = ['authorization', 'x-api-key', 'cookie'];

/** Beside those whose names end in `Client-IP`. */
const ADDRESSES = new Set([
  ...['forwarded', 'forwarded-for', 'x-forwarded', 'x-forwarded-for', 'x-original-forwarded-for'],
  ...['x-real-ip', 'cf-connecting-ip', 'cf-connecting-ipv6', 'cf-pseudo-ipv4'],
  ...['x-envoy-external-address', 'cloudfront-viewer-address', 'x-appengine-user-ip'],
]);

/** These differ between requests for one page, or the cache deals with them itself. */
const NEVER_SELECTING = new Set([
  ...CREDENTIALS,
  // In every key.
  ...['host', 'x-forwarded-host', 'x-forwarded-proto'],
  // Conditions and ranges.
  ...['if-none-match', 'if-modified-since', 'if-match', 'if-unmodified-since', 'if-range', 'range'],
  ...['cache-control', 'pragma'],
  // The connection.
  ...['connection', 'keep-alive', 'proxy-connection', 'te', 'trailer', 'transfer-encoding'],
  ...['upgrade', 'http2-settings', 'content-length', 'expect', 'via'],
  // CDNs.
  ...['cdn-loop', 'x-varnish', 'x-timer', 'fastly-ff'],
  // Tracing.
  ...['traceparent', 'tracestate', 'baggage', 'b3', 'sentry-trace', 'newrelic', 'request-context'],
  ...['x-cloud-trace-context', 'cf-ray', 'x-amz-cf-id', 'x-vercel-id'],
  ...['x-request-start', 'x-queue-start'],
]);

/** More of the same: HTTP/2's pseudo-headers, tracing and request ids. */
const NEVER_SELECTING_PATTERN =
  /^(?::|x-b3-|x-datadog-)|\b(?:req|request|correlation|invocation|trace|span)-?id$/;

/** Not `author` or `authority`. cdn/vcl.ts repeats it for Varnish. */
const CREDENTIAL_WORD =
  /token|secret|session|passw|credential|signature|jwt|apikey|auth(?!or(?!i[sz]))|(?:^|[-_])key(?:$|[-_])/;

const OF_BROWSERS =
  /^(?:accept|sec-|(?:user-agent|referer|upgrade-insecure-requests|priority|dnt|origin)$)/;

/** False for a header that does not select an entry, though the handler has read it. */
export function maySelect(name: string): boolean {
  return !NEVER_SELECTING.has(name) && !NEVER_SELECTING_PATTERN.test(name) && !isAddress(name);
}

/** True for a header in which a proxy passes the client's address on. */
export function isAddress(name: string): boolean {
  return ADDRESSES.has(name) || /\bclient-ip$/.test(name);
}

/** True for a name such as `X-Access-Token`, other than the `CREDENTIALS`. */
export const isNamedLikeCredential = memoized(
  (name) => CREDENTIAL_WORD.test(name) && !CREDENTIALS.includes(name),
);

/** True for a header such as `X-Tenant-Id` or a token: it may select, and browsers do not send it unasked. */
export const isCustom = memoized(
  (name) => isNamedLikeCredential(name) || (maySelect(name) && !OF_BROWSERS.test(name)),
);

/** Requests bring the same few names again and again, and the patterns are slow. */
function memoized(test: (name: string) => boolean): (name: string) => boolean {
  const verdicts = recentNames<boolean>(2 ** 17);
  return (name) => {
    let verdict = verdicts.peek(name);
    if (verdict === undefined) verdicts.set(name, (verdict = test(name)));
    return verdict;
  };
}
