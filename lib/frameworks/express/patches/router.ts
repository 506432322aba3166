// The layers of Express's router. Only this folder looks inside them.
import type { IncomingMessage } from 'node:http';
import type { Method } from '../../../node/response';
import type { Params } from '../../../strategies/route';
import { tried } from '../../../util';

export interface App {
  /** The prototype that the app gives its requests. */
  request?: object;
  parent?: App;
  /** Only Express 4 has these two, and there reading `router` throws. */
  lazyrouter?: unknown;
  _router?: Router;
  router?: Router;
}

interface Router {
  stack?: Layer[];
}

/** What one call of `use()` or `route()` has added to a router. */
export interface Layer extends Partial<Match> {
  name: string;
  route?: Route;
  handle: App & Router;
  /** Only in Express 4. */
  regexp?: RegExp & { fast_slash?: boolean };
  /** In Express 5, true if the layer has no path. Express 4 has `fast_slash` for that. */
  slash?: boolean;
  /** Older routers return true, and leave the match on the layer. */
  match(path: string): Match | boolean;
}

export interface Route {
  path?: unknown;
  stack?: RouteLayer[];
}

/** One of a route's handlers. */
export interface RouteLayer {
  name: string;
  method?: string;
  handle: object;
}

/** The start of a path, as one `use()` matched it. */
export interface Match {
  path: string;
  params: Params;
  pattern?: unknown;
}

/** What Express adds to a request. Connect adds only `originalUrl`. */
export interface ExpressRequest extends IncomingMessage {
  originalUrl?: string;
  baseUrl?: string;
  params?: Params;
  route?: Route;
  app?: App;
  /** Private: the `next` of the router that has the request. */
  next?: unknown;
}

/** The route that is calling a middleware with this `next`, if a route is. Each has its own `next`. */
export function callingRoute(req: ExpressRequest, next: unknown): Route | undefined {
  return next === req.next ? undefined : req.route;
}

export function routerOf(holder: (App & Router) | undefined): Router | undefined {
  return holder?.lazyrouter ? holder._router : (holder?.router ?? holder);
}

/** The layers of a router or an app. Other middleware has none. */
export function layersOf(holder: (App & Router) | undefined): Layer[] {
  const stack = routerOf(holder)?.stack;
  return Array.isArray(stack) ? stack : [];
}

/** Also the layers of nested routers. A router that a function calls stays hidden. */
export function allLayersOf(holder: App & Router, seen = new Set<object>()): Layer[] {
  // A router may be mounted within itself.
  if (seen.has(holder)) return [];
  seen.add(holder);
  return layersOf(holder).flatMap((layer) => [layer, ...allLayersOf(layer.handle, seen)]);
}

export function handlersOf(route: Route): RouteLayer[] {
  return route.stack ?? [];
}

export function isSubApp(app: App): boolean {
  return app.parent !== undefined;
}

/**
 * `app.use(subApp)` hides the app in a function of this name. A minifier takes the name, but the function
 * still gives the request and the response their prototypes back.
 */
export function holdsSubApp({ name, handle }: Layer): boolean {
  const source = typeof handle === 'function' ? Function.prototype.toString.call(handle) : '';
  return name === 'mounted_app' || /\.handle\([^]*\.request\)[^]*\.response\)/.test(source);
}

/** The route's position among the app's routes with the same path, or -1 if a function hides it. */
export function rankOf(app: App, route: Route): number {
  const path = String(route.path);
  return allLayersOf(app)
    .filter((layer) => layer.route && String(layer.route.path) === path)
    .findIndex((layer) => layer.route === route);
}

export function matchOf(layer: Layer, path: string): Match | undefined {
  // An older `match` writes to `this`, and the layer must stay as the router left it.
  const scratch = Object.create(layer) as Layer;
  // It throws if a parameter cannot be decoded, so the request did not come through this layer.
  const result = tried(() => scratch.match(path));
  return result === true ? (scratch as Match) : result || undefined;
}

/** A layer as `use(pattern, handler)` would make it, which belongs to no router. */
export function makeLayerLike(layer: Layer, pattern: string, handler: unknown): Layer {
  return Reflect.construct(layer.constructor, [pattern, { end: false }, handler]) as Layer;
}

/** Runs in place of a layer's handler. `call` calls the handler with the given `next`. */
type Around = (req: object, next: Method, call: (next: Method) => unknown) => unknown;

/** A proxy keeps the handler's name, and the number of parameters that marks an error handler. */
export function wrapHandler(layer: Layer | RouteLayer, around: Around): void {
  layer.handle = new Proxy(layer.handle, {
    apply: (handler: Method, self, args: unknown[]) =>
      around(args.at(-3) as object, args.at(-1) as Method, (next) =>
        handler.apply(self, args.with(-1, next)),
      ),
  });
}
