// Express does not tell when a request leaves its route: `req.route` stays.
import type { Method } from '../../node/response';
import type { Params } from '../../strategies/route';
import type { ExpressRequest } from './request';
import type { Route, RouteLayer } from '../../patches/express/router';
import { parametersIn } from '../routing';

const IS_HANDLED = Symbol('tagstamp in route');

/** The flag is true from when a handler of the route is called until that calls `next`. */
type Followed = ExpressRequest & { [IS_HANDLED]?: boolean };

const wrapped = new WeakSet<RouteLayer>();

/** Returns a function that tells whether the request has left the route in which it is now. */
export function followRouteExit(req: Followed, route: Route): () => boolean {
  const { params, baseUrl } = req;
  // Only a route with parameters can be validated.
  if (parametersIn(route.path).length > 0) {
    for (const layer of route.stack ?? []) wrap(layer);
    req[IS_HANDLED] = true;
  }

  return () => {
    // The router makes a new `params` object for each middleware or route that follows.
    if (req.params === params) return false;
    // Validation replaces it too, but keeps the route's names.
    const isValidated = req[IS_HANDLED] && hasNameOf(route, req.params);
    return !isValidated || req.route !== route || req.baseUrl !== baseUrl;
  };
}

function hasNameOf({ path }: Route, params: Params | undefined): boolean {
  return parametersIn(path).some((name) => name in { ...params });
}

/** A proxy keeps the handler's name and its number of parameters, by which Express knows an error handler. */
function wrap(layer: RouteLayer): void {
  if (wrapped.has(layer)) return;
  wrapped.add(layer);
  layer.handle = new Proxy(layer.handle as Method, {
    apply(handler, self, args: unknown[]) {
      const req = args.at(-3) as Followed;
      const next = args.at(-1) as Method;
      if (req[IS_HANDLED] === undefined) return handler.apply(self, args);
      req[IS_HANDLED] = true;
      const leave: Method = (...given) => {
        req[IS_HANDLED] = false;
        return next(...given);
      };
      return handler.apply(self, args.with(-1, leave));
    },
  });
}
