// Fastify reads a route's hooks from its options once all plugins have loaded. Until then any plugin
// may change them, so the option becomes an accessor that puts the cache's hooks last on each read.
// If Fastify read them earlier, a route would lack the cache's hooks, and so not be cached.
import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify';
import { unsupported, type FailedCheck } from '../../instrument/check';
import { getOrInsert } from '../../util';

type Name = 'preValidation' | 'preHandler' | 'preSerialization' | 'onSend';

type Hook = (request: FastifyRequest, ...rest: never[]) => void;

const listsOf = new WeakMap<RouteOptions, Partial<Record<Name, HookList>>>();

/** The cache's hooks on every route, so that those copied from another route can be dropped. */
const ours = new WeakSet<Hook>();

/** The application's array behind each view, for a plugin that assigns a view back to a route. */
const arrayBehind = new WeakMap<object, Hook[]>();

/** For each plugin that has hooks in a list, whether one of its lists has been read. */
const wasRead = new WeakMap<FastifyInstance, boolean>();

const READ_TOO_EARLY = unsupported('Fastify', "late changes to a route's hooks");

/** Call it when the application is ready. */
export function checkLastHooks(app: FastifyInstance): FailedCheck | undefined {
  return wasRead.get(app) === false ? READ_TOO_EARLY : undefined;
}

/** Waits until other plugins' `onRoute` hooks have run, and stays behind the hooks that they add later. */
export function addLastHook(app: FastifyInstance, route: RouteOptions, name: Name, hook: Hook) {
  app.after(() => {
    const lists = getOrInsert(listsOf, route, () => ({}));
    // Nested cache plugins share a list, so that the outer one's hook also follows the application's.
    (lists[name] ??= new HookList(route, name)).addLast(app, hook);
  });
}

/** One of a route's options, such as `preHandler`. */
class HookList {
  readonly #last: [app: FastifyInstance, hook: Hook][] = [];
  /**
   * A plugin may wrap our hooks, which then cannot be moved. So each change disables the hooks that
   * were handed out before it, and the next read makes new ones.
   */
  #changes = 0;

  constructor(route: RouteOptions, name: Name) {
    let read = this.#viewOf(route[name]);
    Object.defineProperty(route, name, {
      configurable: true,
      enumerable: true,
      get: () => {
        for (const [app] of this.#last) wasRead.set(app, true);
        return read();
      },
      set: (value: unknown) => {
        read = this.#viewOf(value);
        this.#changes++;
      },
    });
  }

  addLast(app: FastifyInstance, hook: Hook): void {
    this.#last.push([app, hook]);
    wasRead.set(app, false);
  }

  /**
   * The view has the application's hooks and then ours. Changes to it go to the application's array,
   * which other routes may share. Our hooks are left out of that array.
   */
  #viewOf(value: unknown): () => Hook[] {
    const given = arrayBehind.get(value as object) ?? listOf(value);
    const all: Hook[] = [];
    const refresh = (): void => {
      const last = this.#last.map(([app, hook]) => this.#guarded(app, hook));
      all.splice(0, all.length, ...given.filter(isNotOurs), ...last);
    };
    const view = new Proxy(all, {
      get(_all, key): unknown {
        // A plugin may have kept the view, and `given` may have changed since.
        if (key === 'push' || key === 'unshift' || key === 'splice') refresh();
        return Reflect.get(all, key);
      },
      set: (_all, key, item) => {
        Reflect.set(all, key, item);
        given.splice(0, given.length, ...all.filter(isNotOurs));
        this.#changes++;
        return true;
      },
    });
    arrayBehind.set(view, given);
    return () => (refresh(), view);
  }

  /** Runs `hook` only while the list is unchanged, and only for a route within the plugin. */
  #guarded(app: FastifyInstance, hook: Hook): Hook {
    const changes = this.#changes;
    const tagstamp: Hook = (request, ...rest) => {
      if (changes === this.#changes && isWithin(app, request.server)) return hook(request, ...rest);
      // An async wrapper passes no `done`.
      const done: unknown = rest.at(-1);
      if (typeof done === 'function') (done as () => void)();
    };
    ours.add(tagstamp);
    return tagstamp;
  }
}

/**
 * A flat array is not copied, so that later changes to it are seen. A nested one comes from a plugin
 * that expects a single hook, and assigns `[route.preHandler, ownHook]`.
 */
function listOf(value: unknown): Hook[] {
  const isFlat = Array.isArray(value) && !value.some(Array.isArray);
  return (isFlat ? value : [value || []].flat(2)) as Hook[];
}

function isNotOurs(hook: Hook): boolean {
  return !ours.has(hook);
}

/** An encapsulated context inherits from its parent. */
function isWithin(app: FastifyInstance, context: object): boolean {
  return context === app || Object.prototype.isPrototypeOf.call(app, context);
}

/** A context and those around it, the application's root last. */
export function lineageOf(app: FastifyInstance): FastifyInstance[] {
  const parent = Object.getPrototypeOf(app) as Partial<FastifyInstance> | null;
  return parent?.addHook ? [app, ...lineageOf(parent as FastifyInstance)] : [app];
}

/** False if the request's route certainly has no `onSend` hook but the cache's own. */
export function mayHaveSendHooks(request: FastifyRequest): boolean {
  const isContext = (key: symbol): boolean => key.description === 'fastify.context';
  const key = Object.getOwnPropertySymbols(request).find(isContext);
  const onSend = key && (Reflect.get(request, key) as { onSend?: unknown } | undefined)?.onSend;
  return !Array.isArray(onSend) || onSend.some(({ name }: Hook) => !name.includes('tagstamp'));
}
