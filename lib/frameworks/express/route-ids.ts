// A route id is the name of the request's route, if it has one, and a suffix if that is ambiguous.
import { pathOf } from '../../http/request';
import { isServing } from '../../instrument/node';
import { UNKNOWN_ROUTE, type RouteId } from '../../response/adapter-request';
import type { MiddlewareInstance } from '../../response/middleware';
import { getOrInsert } from '../../util';
import { AppIds, lateIdOf, localIdOf } from '../local-ids';
import type { Mount, MountCounter } from './patches/mount-counter';
import { pathsTo, positionOf } from './patches/mount-paths';
import { isSubApp, rankOf, wrapHandler } from './patches/router';
import type { App, ExpressRequest, Layer, Route } from './patches/router';

/** Tells through which of one middleware's mounts a request has come. */
export class RouteIds {
  /** How many mounts there were at the first request. */
  #earlyMounts: number | undefined;
  /** The layer that is calling the middleware right now, if it is among the watched ones. */
  #caller: Layer | undefined;
  readonly #watched = new WeakSet<Layer>();
  readonly #routeSuffixes = new WeakMap<Route, string>();
  readonly #appIds = new AppIds();

  constructor(
    readonly middleware: MiddlewareInstance,
    readonly mounts: MountCounter,
  ) {}

  /** `ownRoute` is the route that is calling the middleware, if a route is. */
  of(req: ExpressRequest, ownRoute: Route | undefined): RouteId {
    const { app, route } = req;
    const { mounts } = this;
    if (!app && this.#earlyMounts === undefined) mounts.stopCounting();
    this.#earlyMounts ??= mounts.count;

    const suffix = !app
      ? suffixInConnect(req)
      : ownRoute
        ? this.#suffixOnRoute(app, ownRoute)
        : this.#suffixInUse(req, app);
    if (suffix === UNKNOWN_ROUTE) return suffix;
    const name = app && route ? describe(app, route).name : '';
    return name + suffix + lateIdOf(this.middleware, mounts.count > 0) || undefined;
  }

  #suffixOnRoute(app: App, route: Route): string {
    let suffix = this.#routeSuffixes.get(route);
    if (suffix !== undefined) return suffix;
    const mount = this.mounts.onRoute(route);

    if (describe(app, route).isHidden && !isFromStartUp(mount)) suffix = localIdOf(route);
    else if (!mount) return this.#suffixInFunction(app);
    else if (this.mounts.count === 1 || this.mounts.visibleFrom(app).areAll) suffix = '';
    else suffix = this.#idOf(mount);
    this.#routeSuffixes.set(route, suffix);
    return suffix;
  }

  #suffixInUse(req: ExpressRequest, app: App): string | typeof UNKNOWN_ROUTE {
    const { mounts } = this;
    if (mounts.count === 0) return this.#suffixInFunction(app);
    const { used, hasSeveralPaths, areAll } = mounts.visibleFrom(app);
    if (mounts.count === 1 && !areAll) return isFromStartUp(mounts.first) ? '' : localIdOf(this);
    if (areAll && !hasSeveralPaths) return '';

    const position = positionOf(req);
    const paths = hasSeveralPaths ? pathsTo(position, (layer) => used.includes(layer)) : [];
    if (areAll && paths.length === 1) return '';

    const caller = this.#caller;
    const areWatched = used.every((layer) => this.#watched.has(layer));
    // No layer is calling, so a function of the application's is.
    if (areAll && areWatched && !caller) return this.#suffixInFunction(app);
    for (const layer of used) this.#watch(layer);
    const mount = caller && mounts.of(caller);
    // A router that is mounted in two others is followed by different handlers in each.
    const own = paths.filter((it) => it.end === caller && it.length === position.baseUrl.length);
    if (!mount || own.length > 1) return UNKNOWN_ROUTE;
    return `${this.#idOf(mount)} ${position.baseUrl}`;
  }

  /** For a middleware that the application's own function calls. Other apps may have that too. */
  #suffixInFunction(app: App): string {
    return isSubApp(app) ? localIdOf(app) : this.#appIds.of(app);
  }

  /** Once requests have come, each process may make its mounts in another order. */
  #idOf(mount: Mount): string {
    return mount.serial > (this.#earlyMounts ?? 0) ? localIdOf(mount) : ` #${mount.serial}`;
  }

  /** From the layer's next request on, `#caller` is the layer while it calls the middleware. */
  #watch(layer: Layer): void {
    if (this.#watched.has(layer)) return;
    this.#watched.add(layer);
    wrapHandler(layer, (_req, next, call) => {
      this.#caller = layer;
      try {
        return call((...args) => {
          this.#caller = undefined;
          return next(...args);
        });
      } finally {
        this.#caller = undefined;
      }
    });
  }
}

/** Connect does not say whether a mount path or a rewrite has removed the start of the URL. */
function suffixInConnect({ originalUrl, url = '' }: ExpressRequest): string {
  return originalUrl === undefined || originalUrl === url ? '' : pathOf(url);
}

/** A function may build its routers on demand. Only HTTP/1 reports a first request, to rule that out. */
function isFromStartUp(mount: Mount | undefined): boolean {
  return mount?.isAtStartUp === true && isServing();
}

const descriptions = new WeakMap<Route, { name: string; isHidden: boolean }>();

/** The name is the same in every process, unless a function hides the route from its app. */
function describe(app: App, route: Route): { name: string; isHidden: boolean } {
  return getOrInsert(descriptions, route, () => {
    const rank = rankOf(app, route);
    return { name: `${String(route.path)} ${rank}`, isHidden: rank === -1 };
  });
}
