import type { Duration } from '../config/duration';

/**
 * The framework's request, or Koa's context. It is `any` so that no framework's types are needed.
 * To type-check callbacks, write `createCache<express.Request>()`.
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type AnyRequest = any;

/** Decoded route parameters. Typed as Express types them, though a wildcard gives a list. */
type RouteParams = Record<string, string>;

type Tags<Req> = readonly string[] | ((req: Req, params: RouteParams) => readonly string[]);

type PartitionName = string | number | bigint | null | undefined;

/** How to cache. A field set nearer to the route wins, but `tags` and `invalidates` add up. */
export interface Policy<Req = AnyRequest> {
  /** How long a response stays fresh unless its headers set a lifetime. 0 stores nothing. */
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
  /** How long to serve stale during a background refresh, unless `Cache-Control` sets this. */
  staleWhileRevalidate?: Duration;
  /** How long to serve stale if the handler fails, unless `Cache-Control` sets this. */
  staleIfError?: Duration;
  /** Run the handler and replace the entry. A request's `no-cache` does not do this. */
  refresh?: boolean | ((req: Req, params: RouteParams) => unknown);
  /** Sent to clients if the response has no `Cache-Control`. This cache ignores it. */
  cacheControl?: string;
  /** Keep brotli and gzip forms of compressible bodies, each made once. */
  compress?: boolean;
}

/** A policy, and the requests that it applies to. It needs a `route`, a `match` or both. */
export interface Strategy<Req = AnyRequest> extends Policy<Req> {
  /** Express 5 patterns or RegExps, matched against the full path. */
  route?: string | RegExp | readonly (string | RegExp)[];
  match?: (req: Req, params: RouteParams) => unknown;
  /** Of the strategies that match, the lowest weight wins. Default 0. */
  weight?: number;
}
