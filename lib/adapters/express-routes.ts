import type { IncomingMessage } from 'node:http';
import { withAll, type Params } from '../strategies/route';

/** What Express adds to a request. Connect adds `originalUrl` alone. */
export interface ExpressRequest extends IncomingMessage {
  originalUrl?: string;
  baseUrl?: string;
  params?: Params;
  route?: { path?: unknown };
  app?: App;
}

interface App {
  parent?: App;
  /** Express 4, where reading `router` throws. */
  _router?: Router;
  router?: Router;
}

interface Router {
  stack?: Layer[];
}

interface Layer extends Partial<Mount> {
  name: string;
  route?: unknown;
  handle: Router;
  /** Older routers answer true, and leave what they matched on the layer. */
  match(path: string): Mount | boolean;
}

/** The start of a path, as one `use()` matched it. */
interface Mount {
  path: string;
  params: Params;
  pattern?: unknown;
}

export function routeParams({ route, params = {} }: ExpressRequest): Params {
  const declared = String(route?.path).match(/(?<=[:*])[$\p{ID_Continue}]+/gu);
  return withAll(declared ?? [], params);
}

/** The patterns of the route that Express matched, each with its mount path. */
export function routePatterns(req: ExpressRequest): string[] {
  const { route, baseUrl = '' } = req;
  if (route?.path === undefined) return [];
  const mounts = new Set([baseUrl, mountPattern(req) ?? baseUrl]);
  const paths = [route.path].flat(Infinity).map(String);
  return [...mounts].flatMap((mount) => paths.map((path) => mount + path));
}

/**
 * `baseUrl` is the mount path as requested, `/users/42`, while users know the route as
 * `/users/:id`. Express does not tell the pattern, so this retraces the way to the route.
 */
function mountPattern({ app, route, baseUrl }: ExpressRequest): string | undefined {
  if (!baseUrl) return undefined;
  const routers: Router[] = [];
  for (let each = app; each; each = each.parent) routers.unshift(each._router ?? each.router ?? {});

  function retrace(router: Router, subApps: Router[], path: string): string | undefined {
    for (const layer of router.stack ?? []) {
      if (layer.route === route && path === '') return '';
      const isApp = layer.name === 'mounted_app';
      const inner = isApp ? subApps[0] : layer.handle;
      const mount = inner?.stack && matchOf(layer, path || '/');
      if (!mount) continue;
      const rest = retrace(inner, subApps.slice(isApp ? 1 : 0), path.slice(mount.path.length));
      if (rest !== undefined) return patternOf(layer, mount) + rest;
    }
    return undefined;
  }

  const [root = {}, ...subApps] = routers;
  return retrace(root, subApps, baseUrl);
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
