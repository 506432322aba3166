import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Flow } from '../flow/flow';
import { rewrittenUrl, routeParams, routePlace, type ExpressRequest } from './express-request';
import { followRoutes } from './express-routes';

export type Middleware = (
  req: IncomingMessage,
  res: ServerResponse,
  next: (error?: unknown) => void,
) => void;

export function expressMiddleware(flow: Flow): Middleware {
  return function tagstamp(req: ExpressRequest, res, next) {
    const { route, params } = req;
    const pending = flow.handle({
      req,
      res,
      context: req,
      url: req.originalUrl ?? req.url ?? '',
      rewrittenUrl: rewrittenUrl(req),
      place: routePlace(req),
      routed: () => routeParams(route, params),
      followRoutes: () => followRoutes(req),
      // The router makes a new `params` object for each middleware or route that it enters.
      stage: () => req.params,
      proceed: next,
    });
    if (pending) pending.catch(next);
  };
}
