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

export function routeParams(route: Route | undefined, params: Params = {}): Params {
  const declared = String(route?.path).match(/(?<=[:*])[$\p{ID_Continue}]+/gu);
  return withAll(declared ?? [], params);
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
