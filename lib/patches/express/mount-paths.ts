// `req.baseUrl` is a mount path as requested, `/users/42`, while users know it as `/users/:id`.
// This retraces the way that a request has taken through the routers.
import { layersOf, matchOf, type App, type Layer, type Match, type Route } from './router';

/** Where a request is among the routers. */
export interface Position {
  /** Apps that it has been in. */
  apps: readonly (App | undefined)[];
  baseUrl: string;
  /** The rest of its path. */
  path: string;
}

/** The `use()` layers that lead to a route or a function, the outermost first. */
interface Way {
  mounts: Mount[];
  end: Layer;
  /** How much of the path they take off. */
  length: number;
}

type Mount = [layer: Layer, match: Match];

/** All the ways that a request for this path may take to the layers that pass a test. */
export function waysTo({ apps, baseUrl, path }: Position, isEnd: (layer: Layer) => boolean): Way[] {
  const ways: Way[] = [];

  function retrace(layers: Layer[], subApps: App[], mounts: Mount[], before: number): void {
    const rest = (baseUrl + path).slice(before) || '/';
    for (const layer of layers) {
      if (layer.route && isEnd(layer)) ways.push({ mounts, end: layer, length: before });
      const match = !layer.route && matchOf(layer, rest);
      if (!match) continue;
      const length = before + match.path.replace(/\/$/, '').length;
      // A router that is mounted within itself must not be entered for ever.
      if (length === before && mounts.some(([other]) => other === layer)) continue;

      // `app.use(subApp)` hides the app in a function of this name.
      const isApp = layer.name === 'mounted_app';
      const inner = layersOf(isApp ? subApps[0] : layer.handle);
      const passed: Mount[] = [...mounts, [layer, match]];
      if (inner.length > 0) retrace(inner, subApps.slice(isApp ? 1 : 0), passed, length);
      else if (isEnd(layer)) ways.push({ mounts: passed, end: layer, length });
    }
  }

  const all = [...new Set(apps.flatMap(lineage))];
  const subApps = all.filter(({ parent }) => parent);
  retrace(layersOf(all[0]), subApps, [], 0);
  return ways;
}

/** The patterns under which a route may be mounted, and whether the right one is surely among them. */
export function mountPatterns(
  position: Position,
  route: Route,
): { patterns: string[]; isSure: boolean } {
  if (isUnmounted(position, route)) return { patterns: [''], isSure: true };
  // Any function may call a router that has the route.
  const ways = waysTo(position, (layer) => (layer.route ?? route) === route).filter(
    ({ length }) => length === position.baseUrl.length,
  );
  const isKnown = ({ mounts }: Way): boolean => mounts.every(isPatternKnown);
  const visible = ways.filter(({ end }) => end.route);
  const likely = ways.filter((way) => visible.includes(way) || isKnown(way));
  return {
    patterns: likely.map(patternOfWay),
    isSure: visible.length > 0 && visible.every(isKnown),
  };
}

const unmounted = new WeakSet<Route>();

/** An empty `baseUrl` does not show that, since a mount path may be optional. */
function isUnmounted({ apps, baseUrl }: Position, route: Route): boolean {
  if (baseUrl) return false;
  if (unmounted.has(route)) return true;
  const [root] = apps.flatMap(lineage);
  const isOwn = layersOf(root).some((layer) => layer.route === route);
  if (isOwn) unmounted.add(route);
  return isOwn;
}

/** An app and those that it is mounted in, the outermost first. */
function lineage(app: App | undefined): App[] {
  return app ? [...lineage(app.parent), app] : [];
}

function patternOfWay({ mounts }: Way): string {
  return mounts.map((mount) => patternOf(mount).replace(/\/$/, '')).join('');
}

function patternOf([layer, { path, params, pattern }]: Mount): string {
  if (typeof pattern === 'string') return pattern;
  if (Object.keys(params).length === 0) return path;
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

type LayerClass = new (pattern: string, options: { end: false }, handle: unknown) => Layer;

/** For layers whose pattern `patternOf` has found out. */
const knownPatterns = new WeakMap<Layer, string>();

/** In Express 4, a guess is right if it compiles to the layer's own expression. */
function isPatternKnown(mount: Mount): boolean {
  const [layer, { pattern }] = mount;
  if (typeof pattern === 'string' || layer.slash || layer.regexp?.fast_slash) return true;
  const guess = patternOf(mount).replace(/\/$/, '');
  if (knownPatterns.get(layer) === guess) return true;
  // The guess holds text from the request.
  if (!layer.regexp || !/^[\w/:.~-]+$/.test(guess)) return false;
  const twin = new (layer.constructor as LayerClass)(guess, { end: false }, () => undefined);
  if (twin.regexp?.source.toLowerCase() !== layer.regexp.source.toLowerCase()) return false;
  knownPatterns.set(layer, guess);
  return true;
}
