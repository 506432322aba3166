import type { IncomingMessage } from 'node:http';
import { withAll, type Params } from '../strategies/route';
import { placeOf, type App, type Route } from './express-router';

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
  return withAll(parametersOf(route), params);
}

function parametersOf(route: Route | undefined): string[] {
  return String(route?.path).match(/(?<=[:*])[$\p{ID_Continue}]+/gu) ?? [];
}

/** Whether a request is still within the route where it was `before`. */
export function isInSameRoute(now: Position, before: Position): boolean {
  if (now.params === before.params) return true;
  // Validation replaces `params` as the router does, but keeps the route's own names.
  const hasName = parametersOf(before.route).some((name) => name in { ...now.params });
  return hasName && now.route === before.route && now.baseUrl === before.baseUrl;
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
