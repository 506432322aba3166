import type { IncomingMessage } from 'node:http';
import type { Params } from '../../../strategies/route';
import type { App, Route } from './router';

/** What Express adds to a request. Connect adds only `originalUrl`. */
export interface ExpressRequest extends IncomingMessage {
  originalUrl?: string;
  baseUrl?: string;
  params?: Params;
  route?: Route;
  app?: App;
  /** Private: the `next` of the router that has the request. */
  next?: unknown;
}

/** The route that is calling a middleware with this `next`, if a route is. Each has its own `next`. */
export function callingRoute(req: ExpressRequest, next: unknown): Route | undefined {
  return next === req.next ? undefined : req.route;
}
