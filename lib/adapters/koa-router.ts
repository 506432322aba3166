import { createHash } from 'node:crypto';
import { pathOf } from '../http/request';
import type { KoaContext, Layer } from './koa-context';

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

const places = new WeakMap<Layer, string>();

/**
 * Names a layer alike in every process, by its position. Other middleware may hide a router from
 * the application, so the source of the layer's handlers goes in too.
 */
export function placeOf({ app, router }: KoaContext, layer: Layer): string {
  let place = places.get(layer);
  if (place === undefined) {
    const position = [
      app.middleware.findIndex((middleware) => middleware.router === router),
      router?.stack.indexOf(layer),
    ];
    const source = createHash('sha1').update(layer.stack.join()).digest('base64');
    places.set(layer, (place = [layer.path, ...position, source].join(' ')));
  }
  return place;
}

/** The patterns of the routes that a request has entered, also under the path of `koa-mount`. */
export function routesOf(ctx: KoaContext): string[] {
  const { matched = [], _matchedRoute } = ctx;
  const last = matched.findLastIndex(({ path }) => path === _matchedRoute);
  const entered = matched.slice(0, last + 1).filter(({ methods }) => methods.includes('GET'));
  const paths = entered.map(({ path }) => String(path));
  return mountsOf(ctx).flatMap((mount) => paths.map((path) => mount + path));
}

/** `koa-mount` tells only the innermost mount path. The outer ones are what the URL has before it. */
function mountsOf({ mountPath, originalUrl }: KoaContext): string[] {
  if (!mountPath) return [''];
  const [path, inner] = [`${pathOf(originalUrl)}/`, mountPath.replace(/\/$/, '')];
  return ['', inner, path.slice(0, Math.max(0, path.indexOf(`${inner}/`))) + inner];
}

function answersGet({ methods }: Layer): boolean {
  return methods.length === 0 || methods.includes('GET');
}
