import type { IncomingMessage, ServerResponse } from 'node:http';
import { useDictionaries } from '../../instrument/v8';
import { UNKNOWN_ROUTE } from '../../response/adapter-request';
import type { RequestHandler } from '../../response/handle-request';
import type { MiddlewareInstance } from '../../response/middleware';
import type { Params } from '../../strategies/route';
import { RouterRequest } from '../node-request';
import { parametersIn, routedMethod } from '../routing';
import { checkExpress } from './patches/check';
import { MountCounter } from './patches/mount-counter';
import { callingRoute, handlersOf, wrapHandler } from './patches/router';
import type { ExpressRequest, Route, RouteLayer } from './patches/router';
import { RouteIds } from './route-ids';

type Next = (error?: unknown) => void;

export type Middleware = (
  req: IncomingMessage,
  res: ServerResponse,
  next: (error?: unknown) => void,
) => void;

export function expressMiddleware(core: RequestHandler, instance: MiddlewareInstance): Middleware {
  const routeIds = new RouteIds(instance, new MountCounter(tagstamp));

  function tagstamp(req: ExpressRequest, res: ServerResponse, next: Next): void {
    useDictionaries(req, res);
    const pending = core.handle(instance, new MiddlewareRequest(req, res, next, routeIds));
    if (pending) pending.catch(next);
  }
  return tagstamp;
}

class MiddlewareRequest extends RouterRequest {
  /** The route that the middleware is mounted on, if it is on one. */
  readonly #ownRoute: Route | undefined;
  readonly #mounts: MountCounter;
  #hasLeftRoute: (() => boolean) | undefined;

  constructor(req: ExpressRequest, res: ServerResponse, next: Next, routeIds: RouteIds) {
    const ownRoute = callingRoute(req, next);
    super(req, res, checkExpress(req) ? UNKNOWN_ROUTE : routeIds.of(req, ownRoute), next);
    this.#ownRoute = ownRoute;
    this.#mounts = routeIds.mounts;
  }

  override trackRoutes(): void {
    const route = this.#ownRoute;
    if (route && this.#mounts.isFollowedByHandler(route, routedMethod(this.req))) {
      this.#hasLeftRoute = trackRouteExit(this.req, route);
    }
    super.trackRoutes();
  }

  isAnsweredOutsideRoute(status: number): boolean {
    // A route may leave its 404 to the application's error pages.
    return !!this.#hasLeftRoute?.() && (status < 400 || this.req.route !== this.route);
  }
}

// Express does not tell when a request leaves its route: `req.route` stays as it is.

const IS_IN_HANDLER = Symbol('tagstamp in route');

/** The flag is true from the call of one of the route's handlers until that calls `next`. */
type Tracked = ExpressRequest & { [IS_IN_HANDLER]?: boolean };

/** Returns a function that tells whether the request has left the route that it is in now. */
function trackRouteExit(req: Tracked, route: Route): () => boolean {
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
