import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Flow } from '../flow/flow';
import { loosen } from '../node/loosen';
import { isInSameRoute, type ExpressRequest } from './express-request';
import { hasHandlerAfter, placeOf } from './express-router';
import { followRoutes } from './express-routes';
import { rewrittenUrl, routeParams } from './routing';

export type Middleware = (
  req: IncomingMessage,
  res: ServerResponse,
  next: (error?: unknown) => void,
) => void;

export function expressMiddleware(flow: Flow): Middleware {
  return function tagstamp(req: ExpressRequest, res, next) {
    // Any property will do that Node has set early on.
    loosen(req, 'httpVersionMajor');
    loosen(res, 'sendDate');
    const { route, baseUrl, params } = req;
    // Within a route, `next` is the route's own. Elsewhere it is the router's.
    const ownRoute = route && next !== req.next ? route : undefined;
    const pending = flow.handle({
      req,
      res,
      context: req,
      url: req.originalUrl ?? req.url ?? '',
      rewrittenUrl: rewrittenUrl(req),
      place: route && req.app && placeOf(req.app, route),
      routed: () => routeParams(route?.path, params),
      followRoutes: () => followRoutes(req),
      // The router makes a new `params` object for each middleware or route that it enters.
      stage: () => req.params,
      covers: (status) =>
        isInSameRoute(req, { route, baseUrl, params }) ||
        !hasHandlerAfter(ownRoute, tagstamp) ||
        // A route may leave its 404 to the application's error pages.
        (status >= 400 && req.route === route),
      proceed: next,
    });
    if (pending) pending.catch(next);
  };
}
