import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Params } from '../strategies/route';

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
  /** Tells the route that the framework has matched so far from its others, in every process. */
  place: string | undefined;
  /** That route's parameters. */
  routed: () => Params;
  /** Returns a function that gives the patterns of that route and of those entered since. */
  followRoutes: () => () => string[];
  /**
   * A value that changes when the request passes to another handler. Middleware cannot see an
   * error that is thrown after it, so this is how the flow learns that a handler did not finish.
   */
  stage: () => unknown;
  /** Whether the policy was written for whoever is answering now, with this status. */
  covers: (status: number) => boolean;
  /** Hands the request to the application. */
  proceed: () => void;
}
