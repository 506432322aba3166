// What the adapters read alike from their frameworks' routing.
import { withAll, type Params } from '../strategies/route';

interface Position {
  originalUrl?: string;
  /** The mount path that has been taken off `url`. */
  baseUrl?: string;
  url?: string;
}

export function routeParams(pattern: unknown, params: Params = {}): Params {
  return pattern === undefined ? { ...params } : withAll(parametersIn(pattern), params);
}

export function parametersIn(pattern: unknown): string[] {
  return String(pattern).match(/(?<=[:*])[$\p{ID_Continue}]+/gu) ?? [];
}

/** The full URL by which the router goes on, where middleware has changed `req.url`. */
export function rewrittenUrl({ originalUrl, baseUrl, url = '' }: Position): string | undefined {
  if (originalUrl === undefined || (originalUrl === url && !baseUrl)) return undefined;
  // Where a mount path takes the whole path, the router leaves a slash in its place.
  const rest = url.replace(/^\/(?=\?|$)/, '');
  // Connect does not say which mount path it took off.
  if (baseUrl === undefined) return originalUrl.endsWith(rest) ? undefined : url;
  return originalUrl === baseUrl + url || originalUrl === baseUrl + rest
    ? undefined
    : baseUrl + url;
}
