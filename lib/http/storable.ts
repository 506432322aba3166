import { STATUS_CODES } from 'node:http';
import { LONGEST_AUTO_TTL } from '../limits';
import { namesIn, textOf, type Headers } from './fields';
import { initialAge, longestWindow, staleWindows, statedLifetime } from './freshness';
import type { StaleWindows } from './freshness';
import { directivesOf, type Directives } from './headers/cache-control';
import { setsCookie, type IgnoredCookies } from './headers/cookies';
import { groupsIn } from './headers/tags';
import type { Reason } from './reason';
import { conditionsFor, type Conditions } from './validation';

/** What is known before the response exists. Times are milliseconds. */
interface StorageContext {
  /** The request's credential, unless the request has a partition. */
  credential: Reason | undefined;
  isPartitioned: boolean;
  /** True for a read by POST or QUERY. */
  isByBody?: boolean;
  policy: StaleWindows & {
    cookies: IgnoredCookies;
    override: boolean;
    ttl: number | 'auto' | undefined;
    statuses: readonly number[];
  };
}

/** A response as the handler gave it. */
export interface HandlerResponse {
  status: number;
  headers: Headers;
  /** False if `Cache-Control` or `Expires` was set for a page that this response replaced. */
  hasOwnLifetime: boolean;
}

/** The terms on which a response may be stored. */
export interface StorageTerms extends StaleWindows {
  lifetime: number;
  /** True if the lifetime is only the longest that `ttl: 'auto'` may give. */
  isAuto: boolean;
  age: number;
  /** The directive that lets personal requests share the response, if one does. */
  sharedBy: 'public' | 's-maxage' | undefined;
  conditions: Conditions | undefined;
}

/**
 * These statuses describe one request, not the resource: its range, its precondition, or its client
 * (RFC 6585, which forbids storing them).
 */
export const NEVER_STORED = [206, 304, 412, 416, 428, 429, 431, 511];

const NO_DIRECTIVES: Directives = new Map();

const EVENT_STREAM = /^\s*text\/event-stream/i;

/**
 * RFC 9111 §3 for a shared cache, but stricter if a response may be personal. `headers` are the
 * final ones, including upstream middleware's changes.
 */
export function storable(
  answer: HandlerResponse,
  headers: Headers,
  given: StorageContext,
  now: number,
): StorageTerms | Reason {
  const { status } = answer;
  const { override } = given.policy;
  const own = override ? NO_DIRECTIVES : directivesOf(answer.headers);
  const isAlike = override || headers['cache-control'] === answer.headers['cache-control'];
  const directives = isAlike ? own : directivesOf(headers);
  // A `public` from upstream middleware applies only to this request, so the handler must agree.
  const sharedBy = sharingDirective(directives) && sharingDirective(own);
  if (given.credential && !sharedBy) return given.credential;

  // The handler's headers count even if upstream middleware removes them.
  const refusal =
    whyUnshareable(headers, directives, given) ?? whyUnshareable(answer.headers, own, given);
  if (refusal) return refusal;
  if (status < 200 || NEVER_STORED.includes(status)) return 'status';
  const mustUnderstand = directives.has('must-understand') || own.has('must-understand');
  if (mustUnderstand && !isUnderstood(status)) return 'status'; // §5.2.2.3

  const stated = override ? undefined : statedLifetime(headers, directives, now);
  // A `max-age` set before an error status was meant for the successful page.
  const isMeant = stated !== undefined && answer.hasOwnLifetime;
  // Nest answers every POST with 201. One that has made something says where that is.
  const counted = given.isByBody && status === 201 && !headers.location ? [200, 201] : [status];
  if (!isMeant && !counted.some((it) => given.policy.statuses.includes(it))) return 'status';
  const isNoCache = directives.has('no-cache') || own.has('no-cache'); // §5.2.2.4
  const chosen = isNoCache ? 0 : (stated ?? given.policy.ttl);
  if (chosen === undefined) return 'no-ttl';
  const isAuto = chosen === 'auto';
  const ttl = isAuto ? LONGEST_AUTO_TTL : chosen;

  const age = initialAge(headers, now);
  const lifetime = override ? age + ttl : ttl;
  const windows = staleWindows(own.has('no-cache') ? own : directives, given.policy);
  const conditions = given.isByBody ? undefined : conditionsFor(status, answer.headers);
  const isUsable = conditions !== undefined || age < lifetime + longestWindow(windows);
  if (!isUsable) return isNoCache ? 'no-cache' : 'expired';
  const { staleWhileRevalidate, staleIfError } = windows;
  return { lifetime, isAuto, age, sharedBy, conditions, staleWhileRevalidate, staleIfError };
}

/** Node also names 418 and 509, which no specification defines. */
function isUnderstood(status: number): boolean {
  return status in STATUS_CODES && status !== 418 && status !== 509;
}

/**
 * §3.5 (`Authorization`), applied to every credential. `public` with `no-cache` or `max-age=0` does
 * not count: `res.sendFile` sets `public, max-age=0` by default, even for a user's own file.
 */
function sharingDirective(directives: Directives): StorageTerms['sharedBy'] {
  if (directives.size === 0) return undefined;
  if (directives.has('s-maxage')) return directives.has('public') ? 'public' : 's-maxage';
  const allowsTime = !directives.has('no-cache') && Number(directives.get('max-age') ?? 1) > 0;
  return directives.has('public') && allowsTime ? 'public' : undefined;
}

function whyUnshareable(
  headers: Headers,
  directives: Directives,
  given: StorageContext,
): Reason | undefined {
  if (setsCookie(headers, given.policy.cookies.inResponse)) return 'set-cookie';
  // §5.2.2.5, §5.2.2.3: `must-understand` overrides `no-store` if the cache knows the status.
  if (directives.has('no-store') && !directives.has('must-understand')) return 'no-store';
  if (directives.has('private') && !given.isPartitioned) return 'private'; // §5.2.2.7
  if (namesIn(headers.vary).includes('*')) return 'vary-star'; // §4.1
  if (hasNonce(headers)) return 'csp-nonce';
  if (EVENT_STREAM.test(textOf(headers['content-type']))) return 'event-stream';
  if (!groupsIn(headers['cache-groups'])) return 'cache-groups';
  return headers.trailer === undefined ? undefined : 'trailers';
}

export function hasNonce(headers: Headers): boolean {
  const enforced = headers['content-security-policy'];
  return namesNonce(enforced) || namesNonce(headers['content-security-policy-report-only']);
}

function namesNonce(policy: Headers[string]): boolean {
  return policy !== undefined && /'nonce-/i.test(textOf(policy));
}
