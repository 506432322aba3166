// One middleware may be mounted in several places, and the way to one of them may lead past an
// access check. So an entry is found only in the place where it was made. A place is named by its
// route, if it has one, and by a suffix where that is not enough.
import { UNKNOWN_PLACE, type Place } from '../../core/adapter-request';
import type { Flow } from '../../core/handle-request';
import { pathOf } from '../../http/request';
import type { Method } from '../../node/response';
import { isServing } from '../../node/start-up';
import { waysTo } from '../../patches/express/mount-paths';
import { Mounts, type Mounting } from '../../patches/express/mount-counter';
import { positionOf, type ExpressRequest } from './request';
import {
  allLayersOf,
  layersOf,
  type App,
  type Layer,
  type Route,
} from '../../patches/express/router';
import { Callers, lateNameOf, localNameOf } from '../local-ids';

type Suffix = string | typeof UNKNOWN_PLACE;

/** What one app shows of the middleware's mounts. */
interface Survey {
  /** The layers that `use()` has made. */
  used: Layer[];
  /** Whether there are several, or the router of one is itself mounted several times. */
  hasSeveralWays: boolean;
  /** Whether no other app, and no hidden router, holds the middleware. */
  isComplete: boolean;
  /** How many mounts there were then. */
  count: number;
}

/** Tells from which of one middleware's places a request has come. */
export class Places {
  readonly #mounts: Mounts;
  /** How many mounts there were at the first request. */
  #earlyMounts: number | undefined;
  /** The layer that is calling the middleware right now, if that has been marked. */
  #caller: Layer | undefined;
  readonly #marked = new WeakSet<Layer>();
  readonly #surveys = new WeakMap<App, Survey>();
  readonly #routeSuffixes = new WeakMap<Route, string>();
  readonly #callers = new Callers();

  constructor(
    middleware: object,
    readonly flow: Flow,
  ) {
    this.#mounts = new Mounts(middleware);
  }

  /** Whether a layer holds the middleware. */
  readonly isOwn = (layer: { name: string }): boolean => this.#mounts.of(layer) !== undefined;

  /** `ownRoute` is the route that is calling the middleware, if one is. */
  of(req: ExpressRequest, ownRoute: Route | undefined): Place {
    const { app, route } = req;
    if (!app && this.#earlyMounts === undefined) this.#mounts.stopCounting();
    this.#earlyMounts ??= this.#mounts.count;

    const suffix = !app
      ? inConnect(req)
      : ownRoute
        ? this.#onRoute(app, ownRoute)
        : this.#inUse(req, app);
    if (suffix === UNKNOWN_PLACE) return suffix;
    const name = app && route ? ranked(app, route).name : '';
    return name + suffix + lateNameOf(this.flow, this.#mounts.count > 0) || undefined;
  }

  #onRoute(app: App, route: Route): string {
    let suffix = this.#routeSuffixes.get(route);
    if (suffix !== undefined) return suffix;
    const mounting = route.stack?.map((layer) => this.#mounts.of(layer)).find(Boolean);
    const isHidden = ranked(app, route).rank === -1;

    if (isHidden && !isFromStartUp(mounting)) suffix = localNameOf(route);
    else if (!mounting) return this.#throughFunction(app);
    else if (this.#mounts.count === 1 || this.#survey(app).isComplete) suffix = '';
    else suffix = this.#nameOf(mounting);
    this.#routeSuffixes.set(route, suffix);
    return suffix;
  }

  #inUse(req: ExpressRequest, app: App): Suffix {
    const { count, first } = this.#mounts;
    if (count === 0) return this.#throughFunction(app);
    const { used, hasSeveralWays, isComplete } = this.#survey(app);
    if (count === 1 && !isComplete) return isFromStartUp(first) ? '' : localNameOf(this);
    if (isComplete && !hasSeveralWays) return '';

    const position = positionOf(req);
    const ways = hasSeveralWays ? waysTo(position, (layer) => used.includes(layer)) : [];
    if (isComplete && ways.length === 1) return '';

    const caller = this.#caller;
    const areMarked = used.every((layer) => this.#marked.has(layer));
    // No layer is calling, so a function of the application's is.
    if (isComplete && areMarked && !caller) return this.#throughFunction(app);
    for (const layer of used) this.#mark(layer);
    const mounting = caller && this.#mounts.of(caller);
    // A router that is mounted in two others is followed by other handlers in each.
    const own = ways.filter(
      ({ end, length }) => end === caller && length === position.baseUrl.length,
    );
    if (!mounting || own.length > 1) return UNKNOWN_PLACE;
    return `${this.#nameOf(mounting)} ${position.baseUrl}`;
  }

  /** Once requests have come, mounts may be made in another order in each process. */
  #nameOf(mounting: Mounting): string {
    return mounting.serial > (this.#earlyMounts ?? 0)
      ? localNameOf(mounting)
      : ` #${mounting.serial}`;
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
    layer.handle = marked as object;
  }

  #survey(app: App): Survey {
    const { count } = this.#mounts;
    let survey = this.#surveys.get(app);
    if (survey?.count === count) return survey;

    const layers = allLayersOf(app);
    const used = layers.filter(this.isOwn);
    const onRoutes = layers.flatMap(({ route }) => route?.stack ?? []).filter(this.isOwn);
    const routers = layers.map(({ handle }) => handle).filter((it) => layersOf(it).length > 0);
    const repeated = routers.filter((router, index) => routers.indexOf(router) !== index);
    const hasSeveralWays =
      used.length > 1 || repeated.some((it) => allLayersOf(it).some(this.isOwn));
    survey = { used, hasSeveralWays, isComplete: used.length + onRoutes.length >= count, count };
    this.#surveys.set(app, survey);
    return survey;
  }
}

/** Connect does not say whether the start of the URL has gone by a mount path or by a rewrite. */
function inConnect({ originalUrl, url = '' }: ExpressRequest): string {
  return originalUrl === undefined || originalUrl === url ? '' : pathOf(url);
}

/** A function may build its routers on demand. Only an HTTP/1 server tells when requests began. */
function isFromStartUp(mounting: Mounting | undefined): boolean {
  return mounting?.isAtStartUp === true && isServing();
}

const ranks = new WeakMap<Route, { rank: number; name: string }>();

/**
 * Names a route alike in every process: by its path, and its rank among the app's with that path.
 * The rank is -1 for a route that is hidden behind a function.
 */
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
