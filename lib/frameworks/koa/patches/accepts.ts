import type { KoaContext } from './context';

/**
 * Koa keeps the object behind `ctx.accepts()`, and that keeps `req.headers`. If upstream middleware has
 * used it, it holds the headers from before they were observed. This gives it the observed ones.
 */
export function renewAcceptsHeaders({ request, req }: KoaContext): void {
  if (request._accept?.headers) request._accept.headers = req.headers;
}
