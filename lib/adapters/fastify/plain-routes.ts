// A route is plain if it has no `onSend` hook but the cache's. Its hits need not be decoded for anyone.
// Only `printRoutes` tells of the hooks that a route inherits, and only by their names. If its format
// changes, no route is plain.
import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify';

const IS_PLAIN = Symbol('tagstamp plain route');

/** By server, the names of our hooks that run beside no other. */
const aloneIn = new WeakMap<object, Set<string>>();

let lastNumber = 0;

/** Gives an `onSend` hook of the cache a name that no other function has. */
export function numbered<Hook extends object>(hook: Hook): Hook {
  return Object.defineProperty(hook, 'name', { value: `tagstamp#${++lastNumber}` });
}

export function findPlainRoutes(app: FastifyInstance): void {
  app.addHook('onReady', (done) => {
    if (!aloneIn.has(app.server)) aloneIn.set(app.server, namesAlone(printed(app)));
    done();
  });
}

/** `name` is that of a `numbered` hook on this route. */
export function markRoute(app: FastifyInstance, route: RouteOptions, name: string): void {
  const isPlain = (): boolean => aloneIn.get(app.server)?.has(name) === true;
  route.config = Object.assign({}, route.config, { [IS_PLAIN]: isPlain });
}

export function isPlainRoute(request: FastifyRequest): boolean {
  const config = request.routeOptions.config as { [IS_PLAIN]?: () => boolean };
  return config[IS_PLAIN]?.() === true;
}

/** Each route has a line such as `(onSend) ["tagstamp#1()","compress()"]`. */
function namesAlone(routes: string): Set<string> {
  const [alone, accompanied] = [new Set<string>(), new Set<string>()];
  for (const [, list = ''] of routes.matchAll(/\(onSend\) \[(.*)\]$/gm)) {
    const isOurs = /^(?:"tagstamp#\d+\(\)",?)+$/.test(list);
    for (const name of list.match(/tagstamp#\d+/g) ?? []) (isOurs ? alone : accompanied).add(name);
  }
  for (const name of accompanied) alone.delete(name);
  return alone;
}

function printed(app: FastifyInstance): string {
  try {
    return app.printRoutes({ includeHooks: true });
  } catch {
    // It prints a route's constraints as JSON, which a custom one need not be.
    return '';
  }
}
