import type { OutgoingHttpHeaders } from 'node:http';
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

/** What `storeIf` is given. */
interface WholeResponse {
  status: number;
  /** By lower-case name. */
  headers: OutgoingHttpHeaders;
  /** Decompressed, if it has a `Content-Encoding`. */
  body: Buffer;
}

/** How to cache. A field set nearer to the route wins, but `tags` and `invalidates` add up. */
export interface Policy<Req = AnyRequest> {
  /**
   * How long a response stays fresh unless its headers set a lifetime. 0 stores nothing. With `'auto'`, it
   * lasts until something that it has read changes, and at most a year.
   */
  ttl?: Duration;
  /** Under `ttl: 'auto'`, the life of a response that has read what reports no changes, or nothing. Default 0. */
  fallbackTtl?: Duration;
  /** Tags, in which `{id}` stands for a route parameter, or a function that returns tags. */
  tags?: Tags<Req>;
  /**
   * Tags to invalidate when an unsafe method succeeds, before the client sees the response.
   * `false` says that such requests change nothing, so that not even their path is invalidated.
   */
  invalidates?: Tags<Req> | false;
  /** On this route these methods are reads. They are cached by their body, and invalidate nothing. */
  methods?: readonly ('POST' | 'QUERY')[];
  /**
   * This route is a GraphQL endpoint. Queries are cached, by GET and by POST. All else reaches the
   * handler, and a result with `errors` is never stored. It needs the package `graphql`.
   */
  graphql?: boolean;
  /** The statuses to which `ttl` applies. Default 200, 203 and 204. */
  statuses?: readonly number[];
  /** Neither read nor write the cache. */
  bypass?: boolean | ((req: Req, params: RouteParams) => unknown);
  /** Names who may share the response, such as a user id. Without a name, the usual rules apply. */
  partition?: (req: Req, params: RouteParams) => PartitionName | PromiseLike<PartitionName>;
  /** Joins the key, as a device class or a language does. It has no effect on who may share. */
  variant?: (req: Req, params: RouteParams) => string | number | null | undefined;
  /**
   * `ignore` lists cookies that make neither a request nor a response personal. `only` lists the
   * only ones that make a request personal. `*` stands for any text.
   */
  cookies?:
    | { ignore: readonly string[]; only?: readonly string[] }
    | { only: readonly string[]; ignore?: readonly string[] };
  /** The request headers that the handler reads select its entry. Default true. */
  autoVary?: boolean | { ignore: readonly string[] };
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
  /** The longest that the option `cdn` may keep this route's pages fresh. No middleware runs for them there. */
  cdnTtl?: Duration;
  /** Keep brotli and gzip forms of compressible bodies, each made once. */
  compress?: boolean;
  /** Return false to keep a response out of the cache, such as a 200 that reports errors. */
  storeIf?: (response: WholeResponse) => boolean;
  /** `ttl` decides, whatever the response's `Cache-Control` and `Expires` say. */
  override?: boolean;
  /** The share of hits, from 0 to 1, to render again in the background and compare. Default 0. */
  verify?: number;
  /** The handler answers every request. The cache only reports what it would have done. */
  dryRun?: boolean;
  /** One entry, rendered without credentials, serves all visitors, each with their own fragments filled in. */
  shell?: boolean;
}

/** A policy, and the requests that it applies to. It needs a `route`, a `match` or both. */
export interface Strategy<Req = AnyRequest> extends Policy<Req> {
  /** Express 5 patterns or RegExps, matched against the full path. */
  route?: string | RegExp | readonly (string | RegExp)[];
  match?: (req: Req, params: RouteParams) => unknown;
  /** Of the strategies that match, the lowest weight wins. Default 0. */
  weight?: number;
}

type FragmentText = string | number | bigint | null | undefined;

/** A part of a page that is rendered for each visitor. */
export interface Fragment<Req = AnyRequest> {
  /** `args` is a copy of what `cache.fragment()` was given. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any
  render: (req: Req, args: any) => FragmentText | PromiseLike<FragmentText>;
  /** Shown if `render` fails or takes too long. Default `''`. */
  fallback?: string;
  /** Default `'1s'`. */
  timeout?: Duration;
  /** True if the result and the fallback are HTML, and are not to be escaped. */
  html?: boolean;
}
