// Fastify reads a route's hooks from its options once all plugins have loaded. Until then any plugin
// may change them, so the option becomes an accessor that puts the cache's hooks last on each read.
import type { FastifyInstance, RouteOptions } from 'fastify';

type Name = 'preHandler' | 'preSerialization' | 'onSend';

type Hook = (...args: never[]) => void;

const listsOf = new WeakMap<RouteOptions, Partial<Record<Name, HookList>>>();

/** Those of all routes, since a plugin may copy one route's list to another. */
const allWrappers = new WeakSet<Hook>();

/** Waits until other plugins' `onRoute` hooks have run, and stays behind the hooks that they add later. */
export function addLastHook(
  app: FastifyInstance,
  route: RouteOptions,
  name: Name,
  hook: Hook,
): void {
  app.after(() => {
    const lists = listsOf.get(route) ?? {};
    listsOf.set(route, lists);
    // Nested cache plugins share a list, so that the outer one's hook is moved too.
    (lists[name] ??= new HookList(route, name)).addLast(hook);
  });
}

class HookList {
  /** The application's array. Other routes may share it, so it is left as it is. */
  #given: readonly Hook[] = [];
  #copied = new Set<Hook>();
  #list: Hook[] = [];
  /** Each of the cache's hooks, with the wrapper that stands for it in the list. */
  readonly #wrappers = new Map<Hook, Hook | undefined>();

  constructor(route: RouteOptions, name: Name) {
    this.#write(route[name]);
    Object.defineProperty(route, name, {
      configurable: true,
      enumerable: true,
      get: () => this.#read(),
      set: (given: unknown) => this.#write(given),
    });
  }

  addLast(hook: Hook): void {
    this.#wrappers.set(hook, undefined);
  }

  #write(given: unknown): void {
    this.#given = (Array.isArray(given) ? given : given ? [given] : []) as Hook[];
    this.#copied = new Set(this.#given);
    this.#list = [...this.#given];
  }

  /** Returns the same array each time, since a plugin may push to it. */
  #read(): Hook[] {
    const list = this.#list;
    // The application may have pushed to its own array too.
    const added = this.#given.filter((hook) => !this.#copied.has(hook));
    for (const hook of added) this.#copied.add(hook);
    const others = [...list, ...added].filter((hook) => !allWrappers.has(hook));
    const ours = [...this.#wrappers].map(([hook, wrapper]) =>
      wrapper && list.includes(wrapper) ? wrapper : this.#wrap(hook),
    );
    list.splice(0, list.length, ...others, ...ours);
    return list;
  }

  /** A plugin may have wrapped the previous wrapper, which then cannot be moved. From now on it does nothing. */
  #wrap(hook: Hook): Hook {
    const tagstamp: Hook = (...args) => {
      if (this.#wrappers.get(hook) === tagstamp) hook(...args);
      else (args.at(-1) as unknown as () => void)();
    };
    this.#wrappers.set(hook, tagstamp);
    allWrappers.add(tagstamp);
    return tagstamp;
  }
}
