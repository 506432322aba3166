import type { ExpressRequest } from './express-request';
import { mountPattern, type App, type Route } from './express-router';

/** A route as one request entered it. */
interface Entered {
  route: Route;
  baseUrl: string;
  apps: (App | undefined)[];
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
    if (route?.path !== undefined && route !== trail.current) {
      trail.entered.push({ route, baseUrl: this.baseUrl ?? '', apps: [trail.app, this.app] });
    }
    trail.current = route;
  },
};

/**
 * Notes the request's route and each one that it enters from now on, and returns a function that
 * gives their patterns. The response's end is too late to look: once a route calls `next`, the
 * router forgets its mount path.
 */
export function followRoutes(req: ExpressRequest): () => string[] {
  const { app, route } = req;
  const trail: Trail = { current: undefined, entered: [], app };
  (req as Followed)[TRAIL] = trail;
  Object.defineProperty(req, 'route', ROUTE).route = route;
  return () => ([] as string[]).concat(...trail.entered.map(patternsOf));
}

/** A route's patterns, each with its mount path both as requested and as declared. */
function patternsOf({ route, baseUrl, apps }: Entered): string[] {
  const paths =
    typeof route.path === 'string' ? [route.path] : [route.path].flat(Infinity).map(String);
  if (!baseUrl) return paths;
  const mounts = new Set([baseUrl, mountPattern(apps, route, baseUrl) ?? baseUrl]);
  return [...mounts].flatMap((mount) => paths.map((path) => mount + path));
}
