import { inspect } from 'node:util';
import type { FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify';
import { TagstampError } from '../../errors';
import { isWrite } from '../../http/request';
import { isSuccess } from '../../http/unsafe';
import { UNKNOWN_ROUTE, type RouteId } from '../../response/adapter-request';
import type { RequestHandler } from '../../response/handle-request';
import type { CacheState, InstanceFactory, MiddlewareInstance } from '../../response/middleware';
import { ResponseState } from '../../response/response-state';
import { compileAdapterPolicy } from '../../strategies/chooser';
import type { Policy } from '../../strategies/policy';
import type { Rules } from '../../strategies/rules';
import { getOrInsert } from '../../util';
import { lateIdOf } from '../local-ids';
import { addHooks, addRouteHooks, answersReads } from './hooks';
import { leaveOtherRoutesUnobserved, observeHooksOf } from './hooks';
import { addLastHook, lineageOf } from './patches';
import { FastifyAdapterRequest } from './request';
import type { FastifyPlugin } from './types';

type Done = (error?: Error) => void;

type Config = { cache?: unknown } & Record<symbol, unknown>;

/** The plugin has no context of its own, so it applies to the one in which it is registered. */
const METADATA = {
  [Symbol.for('skip-override')]: true,
  [Symbol.for('fastify.display-name')]: 'tagstamp',
  [Symbol.for('plugin-meta')]: { name: 'tagstamp' },
};

export function fastifyPlugin(
  core: RequestHandler,
  instanceWith: InstanceFactory,
  policy: Partial<Rules>,
): FastifyPlugin {
  const instance = instanceWith(policy);
  let registrations = 0;

  function instanceFor(url: string | undefined, config: Config | undefined): MiddlewareInstance {
    if (config?.cache === undefined) return instance;
    const own = config.cache === false ? { bypass: true } : config.cache;
    return instanceWith(policy, compileAdapterPolicy(`config.cache of ${String(url)}`, own));
  }

  function hookFor(routeInstance: MiddlewareInstance, routeId: RouteId): Hook {
    return function tagstamp(request, reply, done) {
      const adapter = new FastifyAdapterRequest(request, reply, routeId, done);
      const pending = core.handle(routeInstance, adapter);
      if (pending) pending.catch(done);
    };
  }

  /** The plugin's policy does not apply there, and the rest of `config.cache` may be another plugin's. */
  function hookForOutside(url: string | undefined, config: Config): Hook {
    const { invalidates } = { ...(config.cache as Policy | undefined) };
    let own: Partial<Rules> = {};
    try {
      own = compileAdapterPolicy(`config.cache of ${String(url)}`, { invalidates });
    } catch (error) {
      instance.cache.events.error(error);
    }
    return hookFor(instanceWith(own), UNKNOWN_ROUTE);
  }

  function register(app: FastifyInstance): void {
    // Two apps may have the same routes.
    const appId = `${++registrations}${lateIdOf(instance, true)}`;
    const INVALIDATE = Symbol('tagstamp');
    addHooks(app, instance.cache);
    leaveOtherRoutesUnobserved(app);
    onOutsideWrite(app, instance.cache, byRoute(hookForOutside));

    app.addHook('onRoute', (route) => {
      const routeInstance = instanceFor(route.url, route.config as Config | undefined);
      const invalidate = hookFor(routeInstance, UNKNOWN_ROUTE);
      route.config = Object.assign({}, route.config, { [INVALIDATE]: invalidate });
      addLastHook(app, route, 'preHandler', hookFor(routeInstance, `${appId} ${nameOf(route)}`));
      const isObserved = routeInstance.choose.mayObserve && answersReads(route, instance.cache);
      if (isObserved) observeHooksOf(route, app);
    });
    // After the hook above, which finds the `methods` in a route's own policy.
    addRouteHooks(app, instance.cache);

    // A route from before the plugin has hooks that the cache cannot get behind. It only invalidates.
    const unknownRoute = routeBeforePlugin();
    const onEarlierRoute = byRoute((url, config) =>
      hookFor(instanceFor(url, config), UNKNOWN_ROUTE),
    );
    app.addHook('preHandler', (request, reply, done) => {
      const { url, config } = routeOf(request);
      if (url === undefined || config[INVALIDATE]) return done();
      if (config.cache !== false && !isWrite(request.method)) {
        instance.cache.events.errorOnce(unknownRoute(url));
        // An outer plugin would store the page without this one's policy.
        ResponseState.of(reply.raw).skip();
      }
      onEarlierRoute(request, reply, done);
    });

    // A hook may do a route's work and answer, so that the write never comes to the cache.
    app.addHook('onSend', function tagstamp(request, reply, _payload, done) {
      const isUnseen =
        isWrite(request.method) &&
        isSuccess(reply.statusCode) &&
        !ResponseState.of(reply.raw).depth;
      const invalidate = isUnseen && (routeOf(request).config[INVALIDATE] as Hook | undefined);
      if (invalidate) invalidate(request, reply, done);
      else done();
    });
  }

  return Object.assign((app: object, options: unknown, done: Done) => {
    // Fastify gives `prefix` and the like no meaning here, so any option is a misplaced policy.
    const [name] = Object.keys(options ?? {});
    if (name !== undefined) return done(misplacedOption(name));
    register(app as FastifyInstance);
    done();
  }, METADATA);
}

/** Makes a hook for each route, at its first request. */
function byRoute(make: (url: string | undefined, config: Config) => Hook): Hook {
  const hooks = new WeakMap<Config, Hook>();
  return (request, reply, done) => {
    const { url, config } = routeOf(request);
    getOrInsert(hooks, config, () => make(url, config))(request, reply, done);
  };
}

/** There is no `url` where no route has matched. */
function routeOf(request: FastifyRequest): { url?: string; config: Config } {
  return request.routeOptions as unknown as { url?: string; config: Config };
}

/** Routes with one URL differ in their constraints, such as a version. */
function nameOf({ url, constraints }: RouteOptions): string {
  return constraints ? `${url} ${inspect(constraints, { depth: null, sorted: true })}` : url;
}

/** Returns a function that gives one error, for the first such route. */
function routeBeforePlugin(): (url: string) => TagstampError {
  let error: TagstampError | undefined;
  return (url) =>
    (error ??= new TagstampError(
      'TAGSTAMP_UNKNOWN_ROUTE',
      `The route ${url} is not cached, since it was declared before the plugin had loaded. Write await app.register(cache.fastify()) above it, or give it config: { cache: false }.`,
    ));
}

function misplacedOption(name: string): TagstampError {
  const message = `The plugin was registered with the option ${name}, and takes none. A policy is the argument of cache.fastify(), and a prefix belongs to a plugin around it.`;
  return new TagstampError('TAGSTAMP_UNKNOWN_OPTION', message);
}

// A plugin caches only within its context. But a write anywhere in the application may change its pages.

export type Hook = (
  request: FastifyRequest,
  reply: FastifyReply,
  done: (error?: Error) => void,
) => void;

/** For each cache, the contexts in which one of its plugins is registered. */
const contextsOf = new WeakMap<CacheState, WeakSet<object>>();

/** Runs `hook` for each write to a route that is outside the contexts of all the cache's plugins. */
function onOutsideWrite(app: FastifyInstance, cache: CacheState, hook: Hook): void {
  const contexts = contextsOf.get(cache) ?? new WeakSet();
  contextsOf.set(cache, contexts.add(app));
  const root = lineageOf(app).at(-1) ?? app;
  if (app === root) return;

  const SEEN = Symbol('tagstamp outside write');
  const tagstamp: Hook = (request, reply, done) => {
    const isNew = isWrite(request.method) && !(SEEN in request);
    if (!isNew || lineageOf(request.server).some((it) => contexts.has(it))) return done();
    hook(Object.assign(request, { [SEEN]: true }), reply, done);
  };
  root.addHook('preHandler', tagstamp);
  // A hook may do the route's work and answer, so that `preHandler` never runs.
  root.addHook('onSend', function tagstampOnSend(request, reply, _payload, done) {
    if (isSuccess(reply.statusCode)) tagstamp(request, reply, done);
    else done();
  });
}
