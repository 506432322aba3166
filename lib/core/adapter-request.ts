import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Undo } from '../node/intercept/divert';
import type { Chunk } from '../node/response';
import type { BodyWatcher } from '../node/intercept/watch-body';
import type { Awaitable, Entry } from '../stores/store';
import type { Params } from '../strategies/route';

export const UNKNOWN_PLACE = Symbol('unknown place');

/** Tells one place where a middleware is mounted from its others. The only one may need no name. */
export type Place = string | undefined | typeof UNKNOWN_PLACE;

/** One request and its response, as an adapter presents them to the flow. */
export interface Exchange {
  req: IncomingMessage;
  res: ServerResponse;
  /** The framework's own object for the request, which policy callbacks get. */
  context: unknown;
  /** The path and query as the client sent them, whatever the mount point. */
  url: string;
  /** The same as upstream middleware left it, where that differs. */
  rewrittenUrl: string | undefined;
  /** Whether `rewrittenUrl` may instead be the URL without an outer mount path. */
  isRewriteGuessed?: boolean;
  place: Place;
  /** The parameters of the route that the framework has matched so far. */
  routed: () => Params;
  /** Called before a rendering. Returns a function that gives the tags of that route and of later ones. */
  followRoutes: () => () => string[];
  /**
   * A value that changes when the request passes to another handler. Middleware cannot see an
   * error that is thrown after it, so this is how the flow learns that a handler did not finish.
   */
  stage: () => unknown;
  /** Whether the policy was written for whoever is answering now, with this status. */
  covers: (status: number) => boolean;
  /** Hands the request to the application. Throws or rejects where that does. */
  proceed: () => Awaitable<void>;
  draft?: Draft;
}

/**
 * A response that the handler leaves unsent, as in Koa. Upstream middleware works on its body as a
 * value, so that value is what a miss copies and a hit puts back.
 */
export interface Draft {
  /** Whether the framework is still to send all of the response. */
  isOpen(): boolean;
  /** Whether the handler has said that it writes to `res` itself. */
  isDeclined(): boolean;
  /** The status as far as it has been chosen. */
  status(): number;
  /** Names the kind of value that the body is. */
  form(): string;
  /** Shows the body to a watcher, now or as it is read. Nothing beyond the limit is of use. */
  copy(watcher: BodyWatcher, limit: number): void;
  /** Whether an entry is to be written to `res`. If so, the framework is told to send nothing. */
  standsAside(entry: Entry): boolean;
  /** Makes an entry's body the draft's. */
  fill(entry: Entry, delivery: Delivery): void;
  /** The status with which the framework would answer an error. */
  statusOf(error: unknown): number;
  /** Tells the framework of an error that its client is spared. */
  report(error: unknown): void;
}

/** The two ways in which an entry that has filled a draft may leave. */
export interface Delivery {
  /** The framework is to send the body as a value. The test tells whether that is unchanged. */
  asValue(isUntouched: (firstChunk: Chunk | undefined) => boolean): Undo;
  /** Sends the stored bytes now. The framework must have been told to send nothing. */
  asStored(): void;
}
