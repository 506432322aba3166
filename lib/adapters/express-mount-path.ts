// `req.baseUrl` is a mount path as requested, `/users/42`, while users know it as `/users/:id`.
// This retraces the way that a request has taken through the routers.
import { layersOf, matchOf, type App, type Layer, type Match, type Route } from './express-router';

/** Where a request is among the routers. */
export interface Position {
  /** Apps that it has been in. */
  apps: readonly (App | undefined)[];
  baseUrl: string;
  /** The rest of its path. */
  path: string;
}

/** The `use()` layers that a request may have passed, the outermost first, and the layer that follows. */
interface Way {
  mounts: Mount[];
  end: Layer;
}

type Mount = [layer: Layer, match: Match];

/** The ways whose mount paths add up to `baseUrl`. Each ends in a route or a function. */
export function waysTo({ apps, baseUrl, path }: Position): Way[] {
  const ways: Way[] = [];

  function retrace(layers: Layer[], subApps: App[], rest: string, mounts: Mount[]): void {
    for (const layer of layers) {
      if (layer.route) {
        if (rest === '') ways.push({ mounts, end: layer });
        continue;
      }
      const match = matchOf(layer, rest + path);
      const length = match?.path.replace(/\/$/, '').length ?? Infinity;
      // A router that is mounted within itself must not be entered for ever.
      const isLoop = length === 0 && mounts.some(([other]) => other === layer);
      if (!match || length > rest.length || isLoop) continue;

      // `app.use(subApp)` hides the app in a function of this name.
      const isApp = layer.name === 'mounted_app';
      const inner = layersOf(isApp ? subApps[0] : layer.handle);
      const passed: Mount[] = [...mounts, [layer, match]];
      if (inner.length > 0)
        retrace(inner, subApps.slice(isApp ? 1 : 0), rest.slice(length), passed);
      else if (length === rest.length) ways.push({ mounts: passed, end: layer });
    }
  }

  const all = [...new Set(apps.flatMap(lineage))];
  const subApps = all.filter(({ parent }) => parent);
  retrace(layersOf(all[0]), subApps, baseUrl, []);
  return ways;
}

/** The patterns under which a route may be mounted, and whether the right one is surely among them. */
export function mountPatterns(
  position: Position,
  route: Route,
): { patterns: string[]; isSure: boolean } {
  if (!position.baseUrl) return { patterns: [''], isSure: true };
  const ways = waysTo(position);
  const visible = ways.filter(({ end }) => end.route === route);
  // Any function may call a router that has the route.
  const hidden = ways.filter(({ end }) => !end.route);
  const patterns = new Set((visible.length > 0 ? visible : hidden).map(patternOfWay));
  const isSure =
    visible.length > 0 &&
    visible.every(({ mounts }) => mounts.every(isPatternKnown)) &&
    hidden.every((way) => patterns.has(patternOfWay(way)));
  return { patterns: [...patterns], isSure };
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
  const [layer, { path, pattern }] = mount;
  if (typeof pattern === 'string' || path === '') return true;
  const guess = patternOf(mount).replace(/\/$/, '');
  if (knownPatterns.get(layer) === guess) return true;
  // The guess holds text from the request.
  if (!layer.regexp || !/^[\w/:.~-]+$/.test(guess)) return false;
  const twin = new (layer.constructor as LayerClass)(guess, { end: false }, () => undefined);
  if (twin.regexp?.source.toLowerCase() !== layer.regexp.source.toLowerCase()) return false;
  knownPatterns.set(layer, guess);
  return true;
}
