// What Express does not tell about a route, read from its router's layers.
import type { Params } from '../strategies/route';

export interface Route {
  path?: unknown;
  stack?: { method?: string; handle: unknown }[];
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

interface Layer extends Partial<Mount> {
  name: string;
  route?: Route;
  handle: App & Router;
  /** Older routers answer true, and leave what they matched on the layer. */
  match(path: string): Mount | boolean;
}

/** The start of a path, as one `use()` matched it. */
interface Mount {
  path: string;
  params: Params;
  pattern?: unknown;
}

/**
 * Whether a route answers GET itself. One that ends in the middleware, or holds nothing else as in
 * NestJS, is there to put it before the routes that follow.
 */
export function hasHandlerAfter(route: Route | undefined, middleware: unknown): boolean {
  const layers = route?.stack?.filter(({ method = 'get' }) => method === 'get') ?? [];
  return layers.length > 1 && layers.at(-1)?.handle !== middleware;
}

const places = new WeakMap<Route, string>();

/** Names a route alike in every process: by its path, and its rank among those with that path. */
export function placeOf(app: App, route: Route): string {
  let place = places.get(route);
  if (place === undefined) {
    const path = String(route.path);
    const twins = routesIn(app).filter((other) => String(other.path) === path);
    places.set(route, (place = `${path} ${twins.indexOf(route)}`));
  }
  return place;
}

function routesIn(holder: App & Router, seen = new Set<object>()): Route[] {
  // A router may be mounted within itself.
  if (seen.has(holder)) return [];
  seen.add(holder);
  return layersOf(holder).flatMap((layer) => layer.route ?? routesIn(layer.handle, seen));
}

/**
 * `baseUrl` is the mount path as requested, `/users/42`, while users know the route as
 * `/users/:id`. This retraces the way to the route, through apps that the request has been in.
 */
export function mountPattern(
  passed: readonly (App | undefined)[],
  route: Route,
  baseUrl: string,
): string | undefined {
  if (!baseUrl) return undefined;

  function retrace(layers: Layer[], subApps: App[], path: string): string | undefined {
    for (const layer of layers) {
      if (layer.route === route && path === '') return '';
      // `app.use(subApp)` hides the app in a function of this name.
      const isApp = layer.name === 'mounted_app';
      const inner = layersOf(isApp ? subApps[0] : layer.handle);
      const mount = inner.length > 0 && matchOf(layer, path || '/');
      if (!mount) continue;
      const rest = retrace(inner, subApps.slice(isApp ? 1 : 0), path.slice(mount.path.length));
      if (rest !== undefined) return patternOf(layer, mount) + rest;
    }
    return undefined;
  }

  const apps = [...new Set(passed.flatMap(lineage))];
  const subApps = apps.filter(({ parent }) => parent);
  return retrace(layersOf(apps[0]), subApps, baseUrl);
}

/** An app and those that it is mounted in, the outermost first. */
function lineage(app: App | undefined): App[] {
  return app ? [...lineage(app.parent), app] : [];
}

/** The layers of a router or an app. Other middleware has none. */
function layersOf(holder: (App & Router) | undefined): Layer[] {
  const router = holder?.lazyrouter ? holder._router : (holder?.router ?? holder);
  return Array.isArray(router?.stack) ? router.stack : [];
}

function matchOf(layer: Layer, path: string): Mount | undefined {
  // A stand-in takes what `match` writes, so the layer stays as the router left it.
  const standIn = Object.create(layer) as Layer;
  try {
    const result = standIn.match(path);
    return result === true ? (standIn as Mount) : result || undefined;
  } catch {
    // A parameter that cannot be decoded: the request did not come this way.
    return undefined;
  }
}

function patternOf(layer: Layer, { path, params, pattern }: Mount): string {
  if (typeof pattern === 'string') return pattern;
  // An older router forgets its pattern. A segment ends in a parameter if it may grow by a digit.
  const segments = path.split('/');
  const patterns = segments.map((segment, index) => {
    const grown = matchOf(layer, segments.with(index, `${segment}0`).join('/'))?.params;
    const [name, value] =
      Object.entries(params).find(([key, was]) => grown?.[key] === `${String(was)}0`) ?? [];
    if (name === undefined) return segment;
    return `${decodeURIComponent(segment).slice(0, -String(value).length)}:${name}`;
  });
  return patterns.join('/');
}
