import type { IncomingMessage } from 'node:http';
import type { Params } from '../strategies/route';
import { mountPattern, type App, type Route } from './express-router';
import { parametersIn } from './routing';

/** What Express adds to a request. Connect adds `originalUrl` alone. */
export interface ExpressRequest extends IncomingMessage {
  originalUrl?: string;
  baseUrl?: string;
  params?: Params;
  route?: Route;
  app?: App;
  next?: unknown;
}

type Position = Pick<ExpressRequest, 'route' | 'baseUrl' | 'params'>;

/** Whether a request is still within the route where it was `before`. */
export function isInSameRoute(req: ExpressRequest, before: Position): boolean {
  const { app, route, baseUrl, params } = req;
  if (params === before.params) return true;
  if (!route || route !== before.route || baseUrl !== before.baseUrl) return false;
  // Validation replaces `params` as the router does, but keeps the route's own names. Those of the
  // mount path prove nothing: `mergeParams` gives them to later middleware too.
  const merged = parametersIn(mountPattern([app], route, baseUrl ?? ''));
  return parametersIn(route.path).some((name) => name in { ...params } && !merged.includes(name));
}
