// A route is plain if it has no `onSend` hook but the cache's. Its hits need not be decoded for anyone.
import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify';

const IS_PLAIN = Symbol('tagstamp plain route');

/** How `printRoutes` shows a route's `onSend` hooks, if they are all ours and the last has a number. */
const ONLY_OURS = /\(onSend\) \[(?:"tagstamp\d*\(\)",)*"(tagstamp\d+)\(\)"\]/g;

let lastNumber = 0;

/**
 * Only `printRoutes` tells of the hooks that a route inherits, and only by their names. If its format
 * changes, no route is plain.
 */
export class PlainRoutes {
  /** The name of each plain route's last hook. */
  #names = new Set<string | undefined>();

  constructor(app: FastifyInstance) {
    app.addHook('onReady', (done) => {
      const matches = printed(app).matchAll(ONLY_OURS);
      this.#names = new Set(Array.from(matches, ([, name]) => name));
      done();
    });
  }

  /** Gives the route's last `onSend` hook a name of its own. */
  watch(route: RouteOptions, lastHook: object): void {
    const name = `tagstamp${++lastNumber}`;
    Object.defineProperty(lastHook, 'name', { value: name });
    route.config = Object.assign({}, route.config, { [IS_PLAIN]: () => this.#names.has(name) });
  }
}

function printed(app: FastifyInstance): string {
  try {
    return app.printRoutes({ includeHooks: true });
  } catch {
    // It prints a route's constraints as JSON, which a custom one need not be.
    return '';
  }
}

export function isPlainRoute(request: FastifyRequest): boolean {
  const config = request.routeOptions.config as { [IS_PLAIN]?: () => boolean };
  return config[IS_PLAIN]?.() === true;
}
