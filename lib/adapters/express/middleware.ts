import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Flow } from '../../core/handle-request';
import { loosen } from '../../patches/v8';
import { Places } from './route-ids';
import type { ExpressRequest } from './request';
import { followRouteExit } from './route-exit';
import { hasHandlerAfter } from '../../patches/express/router';
import { followRoutes } from './route-tags';
import { rewrittenUrl, routeParams } from '../routing';

export type Middleware = (
  req: IncomingMessage,
  res: ServerResponse,
  next: (error?: unknown) => void,
) => void;

export function expressMiddleware(flow: Flow): Middleware {
  const places = new Places(tagstamp, flow);

  function tagstamp(
    req: ExpressRequest,
    res: ServerResponse,
    next: Parameters<Middleware>[2],
  ): void {
    // Any property will do that Node has set early on.
    loosen(req, 'httpVersionMajor');
    loosen(res, 'sendDate');
    const { route, params } = req;
    // Within a route, `next` is the route's own. Elsewhere it is the router's.
    const ownRoute = route && next !== req.next ? route : undefined;
    let hasLeft: (() => boolean) | undefined;
    const pending = flow.handle({
      req,
      res,
      context: req,
      url: req.originalUrl ?? req.url ?? '',
      rewrittenUrl: rewrittenUrl(req),
      place: places.of(req, ownRoute),
      routed: () => routeParams(route?.path, params),
      followRoutes() {
        if (ownRoute && hasHandlerAfter(ownRoute, places.isOwn)) {
          hasLeft = followRouteExit(req, ownRoute);
        }
        return followRoutes(req);
      },
      // The router makes a new `params` object for each middleware or route that it enters.
      stage: () => req.params,
      // A route may leave its 404 to the application's error pages.
      covers: (status) => !hasLeft?.() || (status >= 400 && req.route === route),
      proceed: next,
    });
    if (pending) pending.catch(next);
  }
  return tagstamp;
}
