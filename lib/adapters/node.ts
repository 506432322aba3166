import type { ServerResponse } from 'node:http';
import type { Flow } from '../flow/flow';
import type { ExpressRequest } from './express-request';
import { followRoutes } from './express-routes';
import { rewrittenUrl } from './routing';

export function wrapListener(
  flow: Flow,
  listener: (req: never, res: never) => unknown,
): (req: unknown, res: unknown) => void {
  // The promise is returned, so that a rejection goes where the listener's own would have gone.
  return function tagstamp(this: unknown, request, response): unknown {
    // An Express application within shows its routes and stages as it does to `cache.express()`.
    const req = request as ExpressRequest;
    return flow.handle({
      req,
      res: response as ServerResponse,
      context: req,
      url: req.originalUrl ?? req.url ?? '',
      rewrittenUrl: rewrittenUrl(req),
      place: undefined,
      routed: () => ({}),
      followRoutes: () => followRoutes(req),
      stage: () => req.params,
      covers: () => true,
      proceed: () =>
        Reflect.apply(listener, this, [request, response]) as Promise<void> | undefined,
    });
  };
}
