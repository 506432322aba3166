import { declaredMount, isTopLevel, type Position } from './patches/mount-paths';
import type { Route } from './patches/router';

/** Where each route was last found. Most mount paths have no parameter, and so need not be retraced. */
const lastMounts = new WeakMap<Route, string>();

/** A route's pattern after that of its mount path, for which `…` stands if it is uncertain. */
export function routePattern(route: Route, position: Position): string {
  const mount = isTopLevel(position, route) ? '' : mountOf(route, position);
  const paths = [route.path].flat(Infinity).map(String);
  return paths.map((path) => (mount && path === '/' ? mount : mount + path)).join(', ');
}

function mountOf(route: Route, position: Position): string {
  const last = lastMounts.get(route);
  if (last === position.baseUrl) return last;
  const mount = inLowerCase(declaredMount(position, route) ?? '…');
  lastMounts.set(route, mount);
  return mount;
}

/** An older router tells a mount path only as the client has spelled it. Parameters keep their names. */
function inLowerCase(mount: string): string {
  return mount.replace(/\/[^/:*]+/g, (text) => text.toLowerCase());
}
