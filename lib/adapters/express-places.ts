// One middleware may be mounted in several places, and the way to one of them may lead past an
// access check. So an entry is found only in the place where it was made.
import { randomUUID } from 'node:crypto';
import { UNKNOWN_PLACE, type Place } from '../flow/exchange';
import { pathOf } from '../http/request';
import type { Method } from '../node/response';
import { isServing } from '../node/start-up';
import { waysTo } from './express-mount-path';
import { positionOf, type ExpressRequest } from './express-request';
import { allLayersOf, type App, type Layer, type Route, type RouteLayer } from './express-router';
import { Callers, localNameOf } from './local-names';

const NAME = 'tagstamp';

/** For each of our functions that a layer may hold, the middleware that it belongs to. */
const owners = new WeakMap<object, Places>();

/** The layers of one app that hold the middleware. */
interface Survey {
  /** Those that `use()` has made. */
  used: Layer[];
  /** Whether no other app, and no hidden router, holds it. */
  isComplete: boolean;
  mounts: number;
}

/** Where one middleware is mounted, and from which of those places a request has come. */
export class Places {
  /** How often Express has mounted it. A function that calls it cannot be counted. */
  #mounts = 0;
  #hasRun = false;
  /** The layer that is calling it right now, if that has been marked. */
  #caller: Layer | undefined;
  /** For the name of each layer that holds it, whether that was made at start-up. */
  readonly #layerNames = new Map<string, boolean>();
  readonly #marked = new WeakSet<Layer>();
  readonly #surveys = new WeakMap<App, Survey>();
  readonly #routeNames = new WeakMap<Route, string>();
  readonly #callers = new Callers();

  constructor(
    readonly middleware: object,
    /** Whether it was made after the first request, and so has no number of its own. */
    readonly isLate: boolean,
  ) {
    owners.set(middleware, this);
    // Express mounts a function by `new Layer()`, which copies the function's name.
    const get = (): string => (isCalledByConstructor(get) ? this.#nameNewLayer() : NAME);
    Object.defineProperty(middleware, 'name', { get, configurable: true });
  }

  /** `ownRoute` is the route that is calling the middleware, if one is. */
  of(req: ExpressRequest, ownRoute: Route | undefined): Place {
    const { app, route } = req;
    if (!app) return this.#inConnect(req);
    this.#hasRun = true;
    const suffix = ownRoute ? this.#onRoute(app, ownRoute) : this.#inUse(req, app);
    if (suffix === UNKNOWN_PLACE) return suffix;
    const late = this.isLate && this.#mounts > 0 ? localNameOf(this) : '';
    return (route ? nameOfRoute(app, route) : '') + suffix + late || undefined;
  }

  #nameNewLayer(): string {
    // Only at start-up is the order of the calls alike in every process.
    const serial = this.#hasRun ? randomUUID() : this.#mounts + 1;
    const name = this.#mounts++ === 0 ? NAME : `${NAME}#${serial}`;
    this.#layerNames.set(name, !isServing());
    return name;
  }

  /** Connect does not say whether the start of the URL has gone by a mount path or by a rewrite. */
  #inConnect({ originalUrl, url = '' }: ExpressRequest): Place {
    // It reads the name for each request.
    if (!this.#hasRun) Object.defineProperty(this.middleware, 'name', { value: NAME });
    this.#hasRun = true;
    return originalUrl === undefined || originalUrl === url ? undefined : pathOf(url);
  }

  #onRoute(app: App, route: Route): string {
    let name = this.#routeNames.get(route);
    if (name !== undefined) return name;
    const layer = route.stack?.find((it) => this.#isHeldBy(it));
    if (rankOf(app, route) === -1) name = this.#onHiddenRoute(route, layer);
    else if (layer) name = this.#survey(app).isComplete ? '' : ` ${layer.name}`;
    else return this.#throughFunction(app);
    this.#routeNames.set(route, name);
    return name;
  }

  /** A function may build its routers on demand, and so in another order in each process. */
  #onHiddenRoute(route: Route, layer: RouteLayer | undefined): string {
    if (!layer || !this.#layerNames.get(layer.name) || !isServing()) return localNameOf(route);
    return this.#mounts === 1 ? '' : ` ${layer.name}`;
  }

  #inUse(req: ExpressRequest, app: App): string | typeof UNKNOWN_PLACE {
    if (this.#mounts === 0) return this.#throughFunction(app);
    if (this.#mounts === 1) return '';
    const { used, isComplete } = this.#survey(app);
    if (isComplete && (used.length <= 1 || isOnlyOneReached(req, used))) return '';
    if (this.#caller) return ` ${this.#caller.name}`;
    for (const layer of used) this.#mark(layer);
    return UNKNOWN_PLACE;
  }

  /** The same function may be in other apps too. */
  #throughFunction(app: App): string {
    return app.parent ? localNameOf(app) : this.#callers.nameOf(app);
  }

  /** Has a layer say that it is the caller, from its next request on. */
  #mark(layer: Layer): void {
    if (this.#marked.has(layer)) return;
    this.#marked.add(layer);
    const handle = layer.handle as Method;
    const marked = (req: unknown, res: unknown, next: Method): unknown => {
      this.#caller = layer;
      try {
        return handle(req, res, (...args: unknown[]) => {
          this.#caller = undefined;
          return next(...args);
        });
      } finally {
        this.#caller = undefined;
      }
    };
    owners.set(marked, this);
    layer.handle = marked as object;
  }

  #survey(app: App): Survey {
    let survey = this.#surveys.get(app);
    if (survey?.mounts === this.#mounts) return survey;
    const layers = allLayersOf(app);
    const used = layers.filter((layer) => this.#isHeldBy(layer));
    const onRoutes = layers.flatMap(({ route }) => route?.stack ?? []);
    const count = used.length + onRoutes.filter((layer) => this.#isHeldBy(layer)).length;
    survey = { used, isComplete: count >= this.#mounts, mounts: this.#mounts };
    this.#surveys.set(app, survey);
    return survey;
  }

  /** A monitoring agent may have put a wrapper in the layer. The layer's name then tells. */
  #isHeldBy({ handle, name }: RouteLayer): boolean {
    return owners.has(handle) ? owners.get(handle) === this : this.#layerNames.has(name);
  }
}

function isCalledByConstructor(callee: () => unknown): boolean {
  const trace: { stack?: unknown } = {};
  Error.captureStackTrace(trace, callee);
  return /^.*\n\s*at new /.test(String(trace.stack));
}

function isOnlyOneReached(req: ExpressRequest, layers: readonly Layer[]): boolean {
  const ends = new Set(waysTo(positionOf(req)).map(({ end }) => end));
  return layers.filter((layer) => ends.has(layer)).length === 1;
}

const ranks = new WeakMap<Route, { rank: number; name: string }>();

/** Names a route alike in every process: by its path, and its rank among the app's with that path. */
function nameOfRoute(app: App, route: Route): string {
  return ranked(app, route).name;
}

/** -1 for a route that is hidden behind a function. */
function rankOf(app: App, route: Route): number {
  return ranked(app, route).rank;
}

function ranked(app: App, route: Route): { rank: number; name: string } {
  let known = ranks.get(route);
  if (!known) {
    const path = String(route.path);
    const twins = allLayersOf(app).filter((it) => it.route && String(it.route.path) === path);
    const rank = twins.findIndex((layer) => layer.route === route);
    ranks.set(route, (known = { rank, name: `${path} ${rank}` }));
  }
  return known;
}
