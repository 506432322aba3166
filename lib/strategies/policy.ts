import type { Duration } from '../config/duration';

/**
 * The framework's own request, or Koa's context. Its type is open, so that no framework's types are
 * needed here: name it, as in `createCache<express.Request>()`, to have callbacks checked.
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type AnyRequest = any;

/** Decoded route parameters. Typed as Express types them, though a wildcard gives a list. */
type RouteParams = Record<string, string>;

type Tags<Req> = readonly string[] | ((req: Req, params: RouteParams) => readonly string[]);

type PartitionName = string | number | bigint | null | undefined;

/** How to cache. A field set nearer to the route wins, but `tags` and `invalidates` add up. */
export interface Policy<Req = AnyRequest> {
  /** How long a response stays fresh where it states no freshness itself. 0 stores nothing. */
  ttl?: Duration;
  /** Tags, in which `{id}` stands for a route parameter, or a function that returns tags. */
  tags?: Tags<Req>;
  /** Tags to invalidate when an unsafe method succeeds, before the client sees the response. */
  invalidates?: Tags<Req>;
  /** The statuses to which `ttl` applies. Default 200, 203 and 204. */
  statuses?: readonly number[];
  /** Neither read nor write the cache. */
  bypass?: boolean | ((req: Req, params: RouteParams) => unknown);
  /** Names who may share the response, such as a user id. Without a name, the usual rules apply. */
  partition?: (req: Req, params: RouteParams) => PartitionName | PromiseLike<PartitionName>;
  /** Cookies that do not make a request personal. `*` stands for any text. */
  cookies?: { ignore: readonly string[] };
  /** Request headers that go into the key, beside those in the response's `Vary`. */
  vary?: readonly string[];
  /** The query parameters that go into the key, in any order. Default: the query as sent. */
  query?: { only: readonly string[] } | { ignore: readonly string[] };
  /** How long a stale response is served while it is refreshed, where it states no such window. */
  staleWhileRevalidate?: Duration;
  /** How long a stale response stands in for a failure, where it states no such window. */
  staleIfError?: Duration;
  /** Render anew and replace the entry. A client's own `no-cache` does not do that. */
  refresh?: boolean | ((req: Req, params: RouteParams) => unknown);
  /** Sent to clients where the response has no `Cache-Control`. It does not steer this cache. */
  cacheControl?: string;
  /** Keep brotli and gzip forms of compressible bodies, each made once. */
  compress?: boolean;
}

/** A policy, and the requests that it applies to. It needs a `route`, a `match` or both. */
export interface Strategy<Req = AnyRequest> extends Policy<Req> {
  /** Express 5 patterns or RegExps, matched against the full path. */
  route?: string | RegExp | readonly (string | RegExp)[];
  match?: (req: Req, params: RouteParams) => unknown;
  /** The lightest strategy that matches applies. Default 0. */
  weight?: number;
}
