import { pathOf } from '../../http/request';
import { routeEndTag } from '../../tags';
import type { KoaContext, Layer } from '../../adapters/koa/context';

/** The router's layer that holds a middleware, if the request has come through one. */
export function layerOf(ctx: KoaContext, middleware: unknown): Layer | undefined {
  const entered = ctx.matched?.filter((it) => it.path === ctx._matchedRoute && answersGet(it));
  return entered?.findLast(({ stack }) => stack.includes(middleware)) ?? entered?.at(-1);
}

/** Whether a layer is a route that answers by itself, not one that puts the cache before others. */
export function hasHandlerAfter(layer: Layer | undefined, middleware: unknown): boolean {
  if (!layer?.stack.includes(middleware)) return false;
  return layer.methods.length > 0 && layer.stack.at(-1) !== middleware;
}

/** Where the layer's router is in `app.middleware`, or -1 if another function hides it. */
export function positionOf({ app, router }: KoaContext, layer: Layer): number {
  if (!router?.stack.includes(layer)) return -1;
  return app.middleware.findIndex((middleware) => middleware.router === router);
}

/** The tags of the routes that a request has entered, also under the path of `koa-mount`. */
export function routeTagsOf(ctx: KoaContext): string[] {
  const { matched = [], _matchedRoute } = ctx;
  const last = matched.findLastIndex(({ path }) => path === _matchedRoute);
  const entered = matched.slice(0, last + 1).filter(({ methods }) => methods.includes('GET'));
  const paths = entered.map(({ path }) => String(path));
  const tags = mountsOf(ctx).flatMap((mount) => paths.map((path) => `route:${mount}${path}`));
  return ctx.mountPath ? tags.concat(paths.map(routeEndTag)) : tags;
}

/** `koa-mount` tells only the latest mount path. The outer ones are likely what the URL has before it. */
function mountsOf({ mountPath, originalUrl }: KoaContext): string[] {
  if (!mountPath) return [''];
  const [path, inner] = [`${pathOf(originalUrl)}/`, mountPath.replace(/\/$/, '')];
  return ['', inner, path.slice(0, Math.max(0, path.indexOf(`${inner}/`))) + inner];
}

function answersGet({ methods }: Layer): boolean {
  return methods.length === 0 || methods.includes('GET');
}
