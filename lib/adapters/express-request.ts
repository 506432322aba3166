import type { IncomingMessage } from 'node:http';
import { withAll, type Params } from '../strategies/route';
import { mountPattern, placeOf, type App, type Route } from './express-router';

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

export function routeParams(route: Route | undefined, params: Params = {}): Params {
  return withAll(parametersIn(route?.path), params);
}

function parametersIn(pattern: unknown): string[] {
  return String(pattern).match(/(?<=[:*])[$\p{ID_Continue}]+/gu) ?? [];
}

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

export function routePlace({ app, route }: ExpressRequest): string | undefined {
  return app && route && placeOf(app, route);
}

/** The full URL by which the router goes on, where middleware has changed `req.url`. */
export function rewrittenUrl({
  originalUrl,
  baseUrl,
  url = '',
}: ExpressRequest): string | undefined {
  if (originalUrl === undefined || (originalUrl === url && !baseUrl)) return undefined;
  // Where a mount path takes the whole path, the router leaves a slash in its place.
  const rest = url.replace(/^\/(?=\?|$)/, '');
  // Connect does not say which mount path it took off.
  if (baseUrl === undefined) return originalUrl.endsWith(rest) ? undefined : url;
  return originalUrl === baseUrl + url || originalUrl === baseUrl + rest
    ? undefined
    : baseUrl + url;
}
