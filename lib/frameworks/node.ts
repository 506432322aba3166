import type { IncomingMessage, ServerResponse } from 'node:http';
import { attempt, type Awaitable } from '../node/promises';
import { UNKNOWN_ROUTE, type RouteId } from '../response/adapter-request';
import type { RequestHandler } from '../response/handle-request';
import type { MiddlewareInstance } from '../response/middleware';
import { ResponseState } from '../response/response-state';
import { localIdOf } from './local-ids';
import { NodeRequest } from './node-request';

export function wrapListener(
  core: RequestHandler,
  instance: MiddlewareInstance,
  listener: (req: never, res: never) => unknown,
): (req: unknown, res: unknown) => void {
  return function tagstamp(this: unknown, request, response): unknown {
    const [req, res] = [request as IncomingMessage, response as ServerResponse];
    const next = (): Awaitable<void> =>
      Reflect.apply(listener, this, [req, res]) as Awaitable<void>;
    const adapter = new NodeRequest(req, res, routeIdOf(instance, listener), next);
    const { subrequest } = ResponseState.of(res);
    // The promise is returned, so that a rejection goes where the listener's own would have gone.
    if (!subrequest) return core.handle(instance, adapter);
    // But a request of the cache's own must not end the process.
    return attempt(
      () => core.handle(instance, adapter),
      () => undefined,
      (error) => subrequest.failed(error),
    );
  };
}

const called = new WeakSet<object>();

/** A listener that is wrapped after the first request has no number, so it needs an id. */
function routeIdOf(instance: MiddlewareInstance, listener: object): RouteId {
  if (!instance.isLate) return undefined;
  // A listener that is made anew for each request would only fill the store.
  const hasLasted = instance.hasLasted || called.has(listener);
  called.add(listener);
  return hasLasted ? localIdOf(listener) : UNKNOWN_ROUTE;
}
