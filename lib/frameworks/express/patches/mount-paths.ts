// `req.baseUrl` is a mount path as requested, `/users/42`, but users invalidate it as `/users/:id`.
// Express does not tell that pattern, so this retraces the request's path through the routers.
import { pathOf } from '../../../http/request';
import { holdsSubApp, layersOf, makeLayerLike, matchOf } from './router';
import type { App, ExpressRequest, Layer, Match, Route } from './router';

/** Where a request is among the routers. */
export interface Position {
  /** Apps that the request has been in. */
  apps: readonly (App | undefined)[];
  baseUrl: string;
  /** The path after `baseUrl`. */
  path: string;
}

/** `earlier` is an app that the request was in before. */
export function positionOf(req: ExpressRequest, earlier?: App): Position {
  return { apps: [earlier, req.app], baseUrl: req.baseUrl ?? '', path: pathOf(req.url ?? '/') };
}

/** One way through the routers to a route or a middleware. */
interface LayerPath {
  /** The `use()` layers on the way, the outermost first. */
  steps: Step[];
  end: Layer;
  /** How much of the URL's path those layers take off. */
  length: number;
}

type Step = [layer: Layer, match: Match];

/** Every way by which a request for this URL may reach a layer that passes the test. */
export function pathsTo(position: Position, isEnd: (layer: Layer) => boolean): LayerPath[] {
  const found: LayerPath[] = [];

  function retrace(layers: Layer[], subApps: App[], steps: Step[], before: number): void {
    const rest = (position.baseUrl + position.path).slice(before) || '/';
    for (const layer of layers) {
      if (layer.route && isEnd(layer)) found.push({ steps, end: layer, length: before });
      const match = !layer.route && matchOf(layer, rest);
      if (!match) continue;
      const length = before + match.path.replace(/\/$/, '').length;
      // A router that is mounted within itself must not be entered for ever.
      if (length === before && steps.some(([other]) => other === layer)) continue;

      const isApp = subApps.length > 0 && holdsSubApp(layer);
      const inner = layersOf(isApp ? subApps[0] : layer.handle);
      const passed: Step[] = [...steps, [layer, match]];
      if (inner.length > 0) retrace(inner, subApps.slice(isApp ? 1 : 0), passed, length);
      else if (isEnd(layer)) found.push({ steps: passed, end: layer, length });
    }
  }

  const apps = [...new Set(position.apps.flatMap(lineage))];
  const subApps = apps.filter(({ parent }) => parent);
  retrace(layersOf(apps[0]), subApps, [], 0);
  return found;
}

/** The patterns under which a route may be mounted, and whether the right one is surely among them. */
export function mountPatterns(
  position: Position,
  route: Route,
): { patterns: string[]; isSure: boolean } {
  // Any middleware function may call a router that has the route.
  const paths = pathsTo(position, (layer) => (layer.route ?? route) === route);
  const all = paths.filter(({ length }) => length === position.baseUrl.length);
  const isKnown = ({ steps }: LayerPath): boolean => steps.every(isPatternKnown);
  const visible = all.filter(({ end }) => end.route);
  const likely = all.filter((it) => visible.includes(it) || isKnown(it));
  return {
    patterns: likely.map(({ steps }) => steps.map(patternOf).join('')),
    isSure: visible.length > 0 && visible.every(isKnown),
  };
}

/** The one pattern under which a route is mounted, if it is certain. The request may have left the mount. */
export function declaredMount(position: Position, route: Route): string | undefined {
  const paths = pathsTo(position, (layer) => layer.route === route);
  const { steps } =
    paths.find(({ length }) => length === position.baseUrl.length) ?? paths[0] ?? {};
  return steps?.every(isPatternKnown) ? steps.map(patternOf).join('') : undefined;
}

const topLevelRoutes = new WeakSet<Route>();

/** True for a route of the outermost app. An empty `baseUrl` is not enough: a mount may be optional. */
export function isTopLevel({ apps, baseUrl }: Position, route: Route): boolean {
  if (baseUrl) return false;
  if (topLevelRoutes.has(route)) return true;
  const [root] = apps.flatMap(lineage);
  const isOwn = layersOf(root).some((layer) => layer.route === route);
  if (isOwn) topLevelRoutes.add(route);
  return isOwn;
}

/** An app and those that it is mounted in, the outermost first. */
function lineage(app: App | undefined): App[] {
  return app ? [...lineage(app.parent), app] : [];
}

function patternOf(step: Step): string {
  const [, { pattern }] = step;
  return (typeof pattern === 'string' ? pattern : guessPattern(step)).replace(/\/$/, '');
}

/** An older router forgets its pattern. A segment ends in a parameter if an added digit goes into one. */
function guessPattern([layer, { path, params }]: Step): string {
  if (Object.keys(params).length === 0) return path;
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

const confirmedGuesses = new WeakMap<Layer, string>();

/** In Express 4, a guess is right if it compiles to the layer's own regular expression. */
function isPatternKnown(step: Step): boolean {
  const [layer, { pattern }] = step;
  if (typeof pattern === 'string' || layer.slash || layer.regexp?.fast_slash) return true;
  const guess = patternOf(step);
  if (confirmedGuesses.get(layer) === guess) return true;
  // The guess holds text from the request, which must not be compiled unless it is plain.
  if (!layer.regexp || !/^[\w/:.~-]+$/.test(guess)) return false;
  const { regexp } = makeLayerLike(layer, guess, () => undefined);
  if (regexp?.source.toLowerCase() !== layer.regexp.source.toLowerCase()) return false;
  confirmedGuesses.set(layer, guess);
  return true;
}
