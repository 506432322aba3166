import type { IncomingMessage, ServerResponse } from 'node:http';
import { UNKNOWN_ROUTE } from '../../response/adapter-request';
import type { RequestHandler } from '../../response/handle-request';
import type { MiddlewareInstance } from '../../response/middleware-instance';
import { checkExpress } from './patches/check';
import { MountCounter } from './patches/mount-counter';
import { callingRoute, type ExpressRequest } from './patches/request';
import type { Route } from './patches/router';
import { useDictionaries } from '../../instrument/v8';
import { RouterRequest } from './request';
import { trackRouteExit } from './route-exit';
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
    if (route && this.#mounts.isFollowedByHandler(route)) {
      this.#hasLeftRoute = trackRouteExit(this.req, route);
    }
    super.trackRoutes();
  }

  isAnsweredOutsideRoute(status: number): boolean {
    // A route may leave its 404 to the application's error pages.
    return !!this.#hasLeftRoute?.() && (status < 400 || this.req.route !== this.route);
  }
}
