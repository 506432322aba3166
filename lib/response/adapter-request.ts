// What the core needs from a framework. Each adapter implements it.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Server } from 'node:net';
import type { FailedCheck } from '../instrument/check';
import type { Undo } from '../node/intercept/divert';
import type { BodyWatcher } from '../node/intercept/watch-body';
import type { Awaitable } from '../node/promises';
import type { Chunk } from '../node/response';
import type { Entry } from '../stores/store';
import type { RoutedRequest } from '../strategies/callback';

export const UNKNOWN_ROUTE = Symbol('unknown route');

/**
 * One middleware can be mounted in several places, some of them behind an access check. The route id
 * tells those apart, and is part of the key. A middleware with only one mount may have `undefined`.
 */
export type RouteId = string | undefined | typeof UNKNOWN_ROUTE;

/** One request and its response, described alike for every framework. */
export interface AdapterRequest extends RoutedRequest {
  readonly req: IncomingMessage;
  readonly res: ServerResponse;
  /** Fastify's, on which a hook may leave `locals`. */
  readonly reply?: object;
  /** The path and query as the client sent them, whatever the mount path. */
  readonly url: string;
  /** The full URL as upstream middleware has rewritten it, if it has. */
  readonly rewrittenUrl: string | undefined;
  /** True if `rewrittenUrl` may just be `url` with an outer mount path taken off. */
  readonly isRewriteGuessed?: boolean;
  readonly routeId: RouteId;
  /** True if every access check comes before the cache. The adapter then calls `observeUpstream`. */
  readonly isBehindAllChecks?: boolean;
  /** True if those checks may have read request headers in a way that cannot be observed. */
  readonly hasUnobservedReads?: boolean;
  /** True if the request has failed its schema, and it is for the handler to refuse it. */
  readonly isInvalid?: boolean;
  /** Present if the handler leaves the response for the framework to send. */
  readonly unsent?: UnsentResponse;
  /** Where subrequests go if the request has come without a connection, as from Fastify's `inject()`. */
  readonly server?: Server;
  /** What a parser before the cache has made of the body, if one has run. */
  parsedBody(): unknown;
  /** Called once the request is known to be a read, before `unsent` is used for it. */
  prepareRead?(): void;
  /**
   * Present if upstream middleware finishes with the response before it is written, as sessions do in
   * Koa. Makes it wait for what `pending` returns, which never rejects.
   */
  delayUpstream?(pending: () => Awaitable<unknown>): void;
  /** True if upstream middleware has a step of the framework's own after the handler, such as a hook. */
  mayActAfterHandler?(): boolean;
  /** The private member that the adapter needs and this version of the framework lacks, if any. */
  failedCheck?(): FailedCheck | undefined;
  /** Called before the handler runs, if `routeTags` and `isAnsweredOutsideRoute` will be called. */
  trackRoutes(): void;
  /** The `route:` tags of the routes that the request has entered. */
  routeTags(): string[];
  /** The declared pattern of the route that it has entered last, with `…` for an unknown mount path. Needs no `trackRoutes`. */
  routePattern(): string | undefined;
  /** True if the middleware is on a route, and a handler outside that route is answering. */
  isAnsweredOutsideRoute?(status: number): boolean;
  /**
   * A value that changes when the request passes to another handler. Express middleware cannot catch
   * a later handler's error, so this is how the core notices that an error handler has taken over.
   */
  handlerToken(): unknown;
  /** Hands the request to the application. Throws or rejects if the application does. */
  next(): Awaitable<void>;
}

/**
 * A response that the handler leaves for the framework to send, as in Koa and Fastify. Upstream
 * middleware works on the body as a value (`ctx.body`), so a miss records that value and a hit puts it back.
 */
export interface UnsentResponse {
  /**
   * Present if the handler gives its response by a call, as with `reply.send()`, and has not given it
   * by the time that `next` returns. Calls back within that call.
   */
  onGiven?(listener: () => void): void;
  /** True if the framework is still to send the whole response. */
  isPending(): boolean;
  /** True if the handler has said that it writes to `res` itself (`ctx.respond = false`). */
  isHijacked(): boolean;
  /** The status that has been set so far, or else 200. */
  status(): number;
  /** Names the kind of value that the body is. It is stored as `Entry.form`. */
  form(): string;
  /** Passes the body to a watcher, now or as it is read. Bytes beyond `limit` may be left out. */
  watchBody(watcher: BodyWatcher, limit: number): void;
  /** Returns true, and tells the framework to send nothing, if the entry is to go straight to `res`. */
  hijackFor(entry: Entry): boolean;
  /** Makes an entry's body the response's. */
  fill(entry: Entry, delivery: Delivery): void;
  /** The status with which the framework would answer an error of `next`. */
  statusOf?(error: unknown): number;
  /** Gives the framework's error listeners an error that `stale-if-error` hides from the client. */
  reportError?(error: unknown): void;
}

/** The two ways to send an entry after `UnsentResponse.fill`. */
export interface Delivery {
  /** Lets the framework send the value. `isUnchanged` tells whether it still has the stored bytes. */
  asValue(isUnchanged: (firstChunk: Chunk | undefined) => boolean): Undo;
  /** Sends the stored bytes now. The framework must have been told to send nothing. */
  asStored(): void;
}
