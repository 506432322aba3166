// The parts of Express's router that the adapter reads.
import type { Params } from '../../strategies/route';

export interface Route {
  path?: unknown;
  stack?: RouteLayer[];
}

export interface RouteLayer {
  name: string;
  method?: string;
  handle: object;
}

export interface App {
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
  /** In Express 5, what `fast_slash` is in 4: whether the layer has no path. */
  slash?: boolean;
  /** Older routers answer true, and leave what they matched on the layer. */
  match(path: string): Match | boolean;
}

/** The start of a path, as one `use()` matched it. */
export interface Match {
  path: string;
  params: Params;
  pattern?: unknown;
}

/**
 * Whether a route answers GET itself. One that ends in the middleware, or holds nothing else as in
 * NestJS, is there to put it before the routes that follow.
 */
export function hasHandlerAfter(
  route: Route | undefined,
  isOwn: (layer: RouteLayer) => boolean,
): boolean {
  const layers = route?.stack?.filter(({ method = 'get' }) => method === 'get') ?? [];
  const last = layers.at(-1);
  return layers.length > 1 && last !== undefined && !isOwn(last);
}

/** The layers of a router or an app. Other middleware has none. */
export function layersOf(holder: (App & Router) | undefined): Layer[] {
  const router = holder?.lazyrouter ? holder._router : (holder?.router ?? holder);
  return Array.isArray(router?.stack) ? router.stack : [];
}

/** The same with those of the routers within. A router that a function calls stays hidden. */
export function allLayersOf(holder: App & Router, seen = new Set<object>()): Layer[] {
  // A router may be mounted within itself.
  if (seen.has(holder)) return [];
  seen.add(holder);
  return layersOf(holder).flatMap((layer) => [layer, ...allLayersOf(layer.handle, seen)]);
}

export function matchOf(layer: Layer, path: string): Match | undefined {
  // A stand-in takes what `match` writes, so the layer stays as the router left it.
  const standIn = Object.create(layer) as Layer;
  try {
    const result = standIn.match(path);
    return result === true ? (standIn as Match) : result || undefined;
  } catch {
    // A parameter that cannot be decoded: the request did not come this way.
    return undefined;
  }
}
