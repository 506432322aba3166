import { pathOf } from '../../http/request';
import { routeEndTag } from '../../tags';
import { isTopLevel, mountPatterns, positionOf, type Position } from './patches/mount-paths';
import type { App, ExpressRequest, Route } from './patches/router';

const TRACKER = Symbol('tagstamp routes');

type Tracked = ExpressRequest & { [TRACKER]: RouteTracker };

/** Shared by all requests: V8 keeps an accessor, and all that it refers to, until a full collection. */
const ROUTE = {
  configurable: true,
  enumerable: true,
  get(this: Tracked): Route | undefined {
    return this[TRACKER].current;
  },
  set(this: Tracked, route: Route | undefined): void {
    this[TRACKER].enter(route);
  },
};

/**
 * Records each route that a request enters, by an accessor on `req.route`. The end of the response
 * would be too late to look: once a route calls `next`, the router forgets its mount path.
 */
export class RouteTracker {
  current: Route | undefined;
  readonly #entered: [Route, Position][] = [];
  readonly #firstApp: App | undefined;

  constructor(readonly req: ExpressRequest) {
    this.#firstApp = req.app;
    this.enter(req.route);
    (req as Tracked)[TRACKER] = this;
    Object.defineProperty(req, 'route', ROUTE);
  }

  get last(): [Route, Position] | undefined {
    return this.#entered.at(-1);
  }

  enter(route: Route | undefined): void {
    this.current = route;
    if (route?.path === undefined) return;
    // The router and the route each assign `req.route`.
    const { last } = this;
    if (route === last?.[0] && this.req.baseUrl === last[1].baseUrl) return;
    this.#entered.push([route, positionOf(this.req, this.#firstApp)]);
  }

  tags(): string[] {
    const tags: string[] = [];
    const sentPath = pathOf(this.req.originalUrl ?? '');
    for (const [route, position] of this.#entered) tags.push(...tagsOf(route, position, sentPath));
    return tags;
  }
}

/** A route's tags, with its mount path both as requested and as declared. */
function tagsOf(route: Route, position: Position, sentPath: string): string[] {
  const paths =
    typeof route.path === 'string' ? [route.path] : [route.path].flat(Infinity).map(String);
  const found = isTopLevel(position, route) ? undefined : mountPatterns(position, route);
  const tags = paths.map((path) => `route:${position.baseUrl}${path}`);
  for (const mount of found?.patterns ?? []) {
    for (const path of paths) tags.push(`route:${mount}${path}`);
  }
  const isSure = (found?.isSure ?? true) && !hasLostPrefix(position, sentPath);
  return isSure ? tags : tags.concat(paths.map(routeEndTag));
}

/** Connect, and middleware that mounts an app by itself, remove a mount path and set no `baseUrl`. */
function hasLostPrefix({ baseUrl, path }: Position, sentPath: string): boolean {
  if (baseUrl + path === sentPath) return false;
  const known = (baseUrl + path).replace(/\/$/, '');
  const sent = sentPath.replace(/\/$/, '');
  return sent !== known && sent.endsWith(known);
}
