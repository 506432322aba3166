// The layers of `@koa/router`.
import { pathOf } from '../../../http/request';
import { routedMethod } from '../../routing';
import type { KoaContext, Layer } from './context';

/** The layer that the request has entered last. If several share its path, prefers the middleware's. */
export function layerOf(ctx: KoaContext, middleware: object): Layer | undefined {
  const entered = ctx.matched?.filter((it) => it.path === ctx._matchedRoute && answers(it, ctx));
  return entered?.findLast((layer) => holds(layer, middleware)) ?? entered?.at(-1);
}

export function holds(layer: Layer, middleware: object): boolean {
  return layer.stack.includes(middleware);
}

export function handlersOf(layer: Layer): readonly unknown[] {
  return layer.stack;
}

/** True for a route that answers by itself, and does not only put the cache before other routes. */
export function isFollowedByHandler(layer: Layer, middleware: object): boolean {
  return holds(layer, middleware) && layer.methods.length > 0 && layer.stack.at(-1) !== middleware;
}

/** The router's index in `app.middleware` and the layer's in the router. Hidden ones have -1. */
export function positionOf(ctx: KoaContext, layer: Layer): [number, number | undefined] {
  const routerIndex = ctx.app.middleware.findIndex(({ router }) => router === ctx.router);
  return [routerIndex, ctx.router?.stack.indexOf(layer)];
}

/** The patterns of the routes that the request has entered. */
export function enteredRoutes({ req, matched = [], _matchedRoute }: KoaContext): string[] {
  const last = matched.findLastIndex(({ path }) => path === _matchedRoute);
  const entered = matched
    .slice(0, last + 1)
    .filter(({ methods }) => methods.includes(routedMethod(req)));
  return entered.map(({ path }) => String(path));
}

/** The pattern of the route that the request has entered last, of any method, after the path of `koa-mount`. */
export function routePatternOf(ctx: KoaContext): string | undefined {
  const layer = ctx.matched?.findLast(
    (it) => it.path === ctx._matchedRoute && it.methods.length > 0,
  );
  if (!layer) return undefined;
  const [pattern, path] = [String(layer.path), pathOf(ctx.originalUrl)];
  // `koa-mount` tells only the innermost mount path, and leaves it behind when the request goes on past it.
  if (!ctx.mountPath || layer.match?.(path)) return pattern;
  const mount = ctx.mountPath.replace(/\/$/, '');
  return `${path.startsWith(mount) ? '' : '…'}${mount}${pattern}`;
}

/** A value that changes each time that the request enters a layer. */
export function layerToken(ctx: KoaContext): unknown {
  return ctx.captures;
}

function answers({ methods }: Layer, { req }: KoaContext): boolean {
  return methods.length === 0 || methods.includes(routedMethod(req));
}

type Next = () => unknown;
type Middleware = (ctx: KoaContext, next: Next) => unknown;
type Wrapper = (original: Middleware, ctx: KoaContext, next: Next) => unknown;

/**
 * Runs `around` in place of whatever follows a route's last handler, for all later requests. Returns
 * false if this request could pass that point unseen.
 */
export function wrapAfterRoute(ctx: KoaContext, layer: Layer, around: Middleware): boolean {
  const [routerIndex, layerIndex = -1] = positionOf(ctx, layer);
  if (routerIndex >= 0 && layerIndex >= 0) {
    wrapOnce(ctx.app.middleware, routerIndex + 1, (later, ctx, next) =>
      around(ctx, () => later(ctx, next)),
    );
    return true;
  }
  // The router is hidden, so wrap its handler. It has read the layer's stack for this request already.
  const { stack } = layer;
  const last = stack.at(-1) as Middleware;
  const isSeen = wrappers.has(last) || last.length === 1;
  wrapOnce(stack, stack.length - 1, (handler, ctx, next) => handler(ctx, () => around(ctx, next)));
  return isSeen;
}

const wrappers = new WeakSet<object>();

/** A proxy keeps the function's name and properties, such as a router's `router`. */
function wrapOnce(list: unknown[], index: number, call: Wrapper): void {
  const original = list[index] as Middleware | undefined;
  if (!original || wrappers.has(original)) return;
  const wrapper = new Proxy(original, {
    apply: (_target, _this, [ctx, next]: Parameters<Middleware>) => call(original, ctx, next),
  });
  wrappers.add(wrapper);
  list[index] = wrapper;
}
