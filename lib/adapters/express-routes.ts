import type { ExpressRequest } from './express-request';
import { mountPattern, type App, type Route } from './express-router';

/** A route as one request entered it. */
interface Entered {
  route: Route;
  baseUrl: string;
  apps: (App | undefined)[];
}

/**
 * Notes the request's route and each one that it enters from now on, and returns a function that
 * gives their patterns. The response's end is too late to look: once a route calls `next`, the
 * router forgets its mount path.
 */
export function followRoutes(req: ExpressRequest): () => string[] {
  const { app } = req;
  const trail: Entered[] = [];
  let current: Route | undefined;

  function enter(route: Route | undefined): void {
    if (route?.path !== undefined && route !== current) {
      trail.push({ route, baseUrl: req.baseUrl ?? '', apps: [app, req.app] });
    }
    current = route;
  }

  enter(req.route);
  const accessor = { get: () => current, set: enter, configurable: true, enumerable: true };
  Object.defineProperty(req, 'route', accessor);
  return () => trail.flatMap(patternsOf);
}

/** A route's patterns, each with its mount path both as requested and as declared. */
function patternsOf({ route, baseUrl, apps }: Entered): string[] {
  const mounts = new Set([baseUrl, mountPattern(apps, route, baseUrl) ?? baseUrl]);
  const paths = [route.path].flat(Infinity).map(String);
  return [...mounts].flatMap((mount) => paths.map((path) => mount + path));
}
