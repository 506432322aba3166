import { inspect } from 'node:util';
import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify';
import { UNKNOWN_ROUTE, type RouteId } from '../../response/adapter-request';
import type { RequestHandler } from '../../response/handle-request';
import type { InstanceFactory, MiddlewareInstance } from '../../response/middleware-instance';
import { ResponseState } from '../../response/response-state';
import { TagstampError } from '../../errors';
import { isWrite } from '../../http/request';
import { isSuccess } from '../../http/unsafe';
import { addLastHook } from './patches';
import { compileAdapterPolicy } from '../../strategies/chooser';
import type { Policy } from '../../strategies/policy';
import type { Rules } from '../../strategies/rules';
import { lateIdOf } from '../local-ids';
import { addHooks, answersReads } from './hooks';
import { leaveOtherRoutesUnobserved, observeHooksOf } from './observe-hooks';
import { onOutsideWrite, type Hook } from './outside-writes';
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
  const bypassing = instanceFor(undefined, { cache: false });
  let registrations = 0;

  function instanceFor(url: string | undefined, config: Config | undefined): MiddlewareInstance {
    if (config?.cache === undefined) return instance;
    const own = config.cache === false ? { bypass: true } : config.cache;
    return instanceWith(policy, compileAdapterPolicy(`config.cache of ${String(url)}`, own));
  }

  function hookFor(routeInstance: MiddlewareInstance, routeId: RouteId): Hook {
    return function tagstamp(request, reply, done) {
      const adapter = new FastifyAdapterRequest(request, reply, routeId, done);
      // Under `attachValidation`, an invalid request is the handler's to refuse.
      const isInvalidRead = request.validationError && !isWrite(request.method);
      const pending = core.handle(isInvalidRead ? bypassing : routeInstance, adapter);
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
    const LOOKUP = Symbol('tagstamp');
    addHooks(app, instance.cache);
    leaveOtherRoutesUnobserved(app);
    onOutsideWrite(app, instance.cache, byRoute(hookForOutside));

    app.addHook('onRoute', (route) => {
      const routeInstance = instanceFor(route.url, route.config as Config | undefined);
      const lookUp = hookFor(routeInstance, `${appId} ${nameOf(route)}`);
      route.config = Object.assign({}, route.config, { [LOOKUP]: lookUp });
      addLastHook(app, route, 'preHandler', lookUp);
      if (answersReads(route) && routeInstance.choose.mayObserve) observeHooksOf(route, app);
    });

    // A route from before the plugin has hooks that the cache cannot get behind. It only invalidates.
    const unknownRoute = routeBeforePlugin();
    const onEarlierRoute = byRoute((url, config) =>
      hookFor(instanceFor(url, config), UNKNOWN_ROUTE),
    );
    app.addHook('preHandler', (request, reply, done) => {
      const { url, config } = routeOf(request);
      if (url === undefined || config[LOOKUP]) return done();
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
      const lookUp = isUnseen && (routeOf(request).config[LOOKUP] as Hook | undefined);
      if (lookUp) lookUp(request, reply, done);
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
    const hook = hooks.get(config) ?? make(url, config);
    hooks.set(config, hook);
    hook(request, reply, done);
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
