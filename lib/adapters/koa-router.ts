import { createHash } from 'node:crypto';
import { pathOf } from '../http/request';
import { routeEndTag } from '../tags';
import type { KoaContext, Layer } from './koa-context';
import { localNameOf } from './local-names';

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

const places = new WeakMap<Layer, { name: string; isHidden: boolean }>();

/**
 * Names a layer alike in every process, by its position and its handlers' source. Two hidden routers
 * may agree in all of that, so a layer of theirs has a name in this process alone.
 */
export function placeOf(ctx: KoaContext, layer: Layer, middleware: object): string {
  const { app, router } = ctx;
  let place = places.get(layer);
  if (place === undefined) {
    const position = [
      app.middleware.findIndex((it) => it.router === router),
      router?.stack.indexOf(layer),
    ];
    const source = createHash('sha1').update(layer.stack.join()).digest('base64');
    const name = [layer.path, ...position, source].join(' ');
    places.set(layer, (place = { name, isHidden: position.includes(-1) }));
  }
  if (!place.isHidden) return place.name;
  // Middleware of the application itself is in one place, whichever route has passed the request on.
  const isInApp = !layer.stack.includes(middleware) && app.middleware.includes(middleware);
  return isInApp ? place.name : localNameOf(layer);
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
