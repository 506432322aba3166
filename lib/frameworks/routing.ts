// Routing details that the frameworks have in common.
import { withAbsentParams, type Params } from '../strategies/route';

/** `baseUrl` is the mount path that has been taken off `url`. */
type Urls = Partial<Record<'originalUrl' | 'baseUrl' | 'url', string>>;

/** Only an optional parameter may be absent. If a validator has removed another, its tag is an error. */
export function routeParams(pattern: unknown, params: Params = {}): Params {
  const areRequired = typeof pattern === 'string' ? !/[?*{(]/.test(pattern) : pattern === undefined;
  return areRequired ? { ...params } : withAbsentParams(parametersIn(pattern), params);
}

/** The method of the routes that answer a request: a GET's route answers HEAD too. */
export function routedMethod({ method = 'GET' }: { method?: string }): string {
  return method === 'HEAD' ? 'GET' : method;
}

export function parametersIn(pattern: unknown): string[] {
  return String(pattern).match(/(?<=[:*])[$\p{ID_Continue}]+/gu) ?? [];
}

/** The full URL that the router will use, if middleware has changed `req.url`. */
export function rewrittenUrl({ originalUrl, baseUrl, url = '' }: Urls): string | undefined {
  if (originalUrl === undefined || (originalUrl === url && !baseUrl)) return undefined;
  // If a mount path takes the whole path, the router leaves a slash in its place.
  const rest = url.replace(/^\/(?=\?|$)/, '');
  // Connect does not say which mount path it has removed.
  if (baseUrl === undefined) return originalUrl.endsWith(rest) ? undefined : url;
  const isSame = originalUrl === baseUrl + url || originalUrl === baseUrl + rest;
  return isSame ? undefined : baseUrl + url;
}
