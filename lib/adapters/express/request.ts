import type { IncomingMessage } from 'node:http';
import { pathOf } from '../../http/request';
import type { Params } from '../../strategies/route';
import type { Position } from '../../patches/express/mount-paths';
import type { App, Route } from '../../patches/express/router';

/** What Express adds to a request. Connect adds `originalUrl` alone. */
export interface ExpressRequest extends IncomingMessage {
  originalUrl?: string;
  baseUrl?: string;
  params?: Params;
  route?: Route;
  app?: App;
  next?: unknown;
}

/** `earlier` is an app that the request was in before. */
export function positionOf(req: ExpressRequest, earlier?: App): Position {
  return { apps: [earlier, req.app], baseUrl: req.baseUrl ?? '', path: pathOf(req.url ?? '/') };
}
