// Express does not tell when a request leaves its route: `req.route` stays as it is.
import type { ExpressRequest } from './patches/request';
import { handlersOf, wrapHandler, type Route, type RouteLayer } from './patches/router';
import type { Params } from '../../strategies/route';
import { parametersIn } from '../routing';

const IS_IN_HANDLER = Symbol('tagstamp in route');

/** The flag is true from the call of one of the route's handlers until that calls `next`. */
type Tracked = ExpressRequest & { [IS_IN_HANDLER]?: boolean };

/** Returns a function that tells whether the request has left the route that it is in now. */
export function trackRouteExit(req: Tracked, route: Route): () => boolean {
  const { params, baseUrl } = req;
  // On a route with parameters, a validating middleware may replace `req.params` without leaving.
  if (parametersIn(route.path).length > 0) {
    for (const layer of handlersOf(route)) flagWhileRunning(layer);
    req[IS_IN_HANDLER] = true;
  }

  return () => {
    // The router makes a new `params` object for each later middleware or route.
    if (req.params === params) return false;
    const isValidated = req[IS_IN_HANDLER] && hasParameterOf(route, req.params);
    return !isValidated || req.route !== route || req.baseUrl !== baseUrl;
  };
}

function hasParameterOf({ path }: Route, params: Params | undefined): boolean {
  return parametersIn(path).some((name) => name in { ...params });
}

const wrapped = new WeakSet<RouteLayer>();

function flagWhileRunning(layer: RouteLayer): void {
  if (wrapped.has(layer)) return;
  wrapped.add(layer);
  wrapHandler(layer, (request, next, call) => {
    const req = request as Tracked;
    if (req[IS_IN_HANDLER] === undefined) return call(next);
    req[IS_IN_HANDLER] = true;
    return call((...args) => {
      req[IS_IN_HANDLER] = false;
      return next(...args);
    });
  });
}
