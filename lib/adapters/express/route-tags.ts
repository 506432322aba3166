import { pathOf } from '../../http/request';
import { routeEndTag } from '../../tags';
import { mountPatterns, type Position } from '../../patches/express/mount-paths';
import { positionOf, type ExpressRequest } from './request';
import type { App, Route } from '../../patches/express/router';

/** A route as one request entered it. */
interface Entered {
  route: Route;
  position: Position;
}

interface Trail {
  current: Route | undefined;
  entered: Entered[];
  /** The app in which the request was when the trail began. */
  app: App | undefined;
}

const TRAIL = Symbol('tagstamp routes');

type Followed = ExpressRequest & { [TRAIL]: Trail };

/** One for all requests: V8 keeps an accessor, and all that it refers to, until a full collection. */
const ROUTE = {
  configurable: true,
  enumerable: true,
  get(this: Followed): Route | undefined {
    return this[TRAIL].current;
  },
  set(this: Followed, route: Route | undefined): void {
    const trail = this[TRAIL];
    const last = trail.entered.at(-1);
    // The router and the route each assign it.
    const isNew = route !== last?.route || this.baseUrl !== last?.position.baseUrl;
    if (route?.path !== undefined && isNew) {
      trail.entered.push({ route, position: positionOf(this, trail.app) });
    }
    trail.current = route;
  },
};

/**
 * Notes the request's route and each one that it enters from now on, and returns a function that
 * gives their tags. The response's end is too late to look: once a route calls `next`, the router
 * forgets its mount path.
 */
export function followRoutes(req: ExpressRequest): () => string[] {
  const { app, route } = req;
  const trail: Trail = { current: undefined, entered: [], app };
  (req as Followed)[TRAIL] = trail;
  Object.defineProperty(req, 'route', ROUTE).route = route;
  return () => trail.entered.flatMap((entered) => tagsOf(entered, pathOf(req.originalUrl ?? '')));
}

/** A route's tags, each with its mount path both as requested and as declared. */
function tagsOf({ route, position }: Entered, sentPath: string): string[] {
  const paths =
    typeof route.path === 'string' ? [route.path] : [route.path].flat(Infinity).map(String);
  const { patterns, isSure } = mountPatterns(position, route);
  const mounts = new Set([position.baseUrl, ...patterns]);
  const tags = [...mounts].flatMap((mount) => paths.map((path) => `route:${mount}${path}`));
  return isSure && !hasLostPrefix(position, sentPath) ? tags : tags.concat(paths.map(routeEndTag));
}

/** Connect, and middleware that mounts an app by itself, take a mount path off and set no `baseUrl`. */
function hasLostPrefix({ baseUrl, path }: Position, sentPath: string): boolean {
  const known = (baseUrl + path).replace(/\/$/, '');
  const sent = sentPath.replace(/\/$/, '');
  return sent !== known && sent.endsWith(known);
}
