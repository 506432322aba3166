import type { ServerResponse } from 'node:http';
import { attempt } from '../node/attempt';
import { UNKNOWN_PLACE, type Place } from '../core/adapter-request';
import type { Flow } from '../core/handle-request';
import { hasNotes, notesOf } from '../core/response-state';
import type { Awaitable } from '../stores/store';
import type { ExpressRequest } from './express/request';
import { followRoutes } from './express/route-tags';
import { localNameOf } from './local-ids';
import { rewrittenUrl } from './routing';

export function wrapListener(
  flow: Flow,
  listener: (req: never, res: never) => unknown,
): (req: unknown, res: unknown) => void {
  function handle(caller: unknown, req: ExpressRequest, res: ServerResponse): Awaitable<void> {
    // An Express application within shows its routes and stages as it does to `cache.express()`.
    return flow.handle({
      req,
      res,
      context: req,
      url: req.originalUrl ?? req.url ?? '',
      rewrittenUrl: rewrittenUrl(req),
      place: placeOf(flow, listener),
      routed: () => ({}),
      followRoutes: () => followRoutes(req),
      stage: () => req.params,
      covers: () => true,
      proceed: () => Reflect.apply(listener, caller, [req, res]) as Awaitable<void>,
    });
  }

  // The promise is returned, so that a rejection goes where the listener's own would have gone.
  return function tagstamp(this: unknown, request, response): unknown {
    const [req, res] = [request as ExpressRequest, response as ServerResponse];
    const refresh = hasNotes(res) ? notesOf(res).refresh : undefined;
    if (!refresh) return handle(this, req, res);
    // But a refresh must not end the process.
    return attempt(
      () => handle(this, req, res),
      () => undefined,
      refresh.failed,
    );
  };
}

const called = new WeakSet<object>();

/** What is wrapped after the first request has no number of its own, so it goes by its listener. */
function placeOf(flow: Flow, listener: object): Place {
  if (!flow.isLate) return undefined;
  // A listener that is made anew for each request would only fill the store.
  const hasLasted = flow.hasLasted || called.has(listener);
  called.add(listener);
  return hasLasted ? localNameOf(listener) : UNKNOWN_PLACE;
}
