import type { IncomingMessage, ServerResponse } from 'node:http';
import { types } from 'node:util';
import { checkFunction, checkListener, isSoft, mountedItself, notADate } from './arguments';
import { notAmbient, notAResponse, refuseMounting, responseOf } from './arguments';
import type { Target } from './arguments';
import { ignore } from './auto/ignore';
import { Aside, Scope, type Taggable } from './engine/scope';
import { expressMiddleware, type Middleware } from './frameworks/express/middleware';
import { fastifyPlugin } from './frameworks/fastify/plugin';
import type { FastifyPlugin, FastifyRequest } from './frameworks/fastify/types';
import { koaMiddleware, type KoaMiddleware } from './frameworks/koa/middleware';
import { wrapListener } from './frameworks/node';
import { memosOf, type MemoOptions } from './memo/memo';
import { logDecisions } from './observability/debug';
import type { EventName, Listener, Stats } from './observability/events';
import { collectMetrics } from './observability/metrics';
import { checkOptions, type CacheOptions } from './options';
import { reportPage } from './report/page';
import { reportOf, type CacheReport } from './report/report';
import { addFragment, checkCall } from './response/fragments/add-fragment';
import { fallbackOf } from './response/fragments/markers';
import { RequestHandler } from './response/handle-request';
import { CacheState, MiddlewareInstance, type InstanceFactory } from './response/middleware';
import { ResponseState } from './response/response-state';
import { compileAdapterPolicy, createChooser } from './strategies/chooser';
import type { AnyRequest, Policy } from './strategies/policy';
import { checkTags, checkTagsToInvalidate, refuseLooseTags } from './tags';

/** Takes the callbacks' request type from its own type argument, or else from the cache's. */
interface Adapter<Req, Result> {
  <Own = Req>(policy?: Policy<Own>): Result;
  // What `Parameters<Cache['express']>` gives.
  (policy?: Policy<Req>): Result;
}

/** Every member works detached: `const { invalidate } = cache`. */
export interface Cache<Req = AnyRequest> {
  /** Middleware for Express 4 and 5, and Connect: for `app.use()` or for one route. */
  express: Adapter<Req, Middleware>;
  /** The same for Koa 2 and 3. */
  koa: Adapter<Req, KoaMiddleware>;
  /** A plugin for Fastify 5: `await app.register(cache.fastify())`. A route's policy is its `config.cache`. */
  fastify: <Own = FastifyRequest>(policy?: Policy<Own>) => FastifyPlugin;
  /**
   * The same around a listener: `http.createServer(cache.wrap(app))`. A hit is answered before the
   * listener runs, its authentication included.
   */
  wrap: <In = IncomingMessage, Out = ServerResponse>(
    listener: (req: In, res: Out) => unknown,
    policy?: Policy<Req>,
  ) => (req: In | IncomingMessage, res: Out | ServerResponse) => void;
  /** Adds tags to a response, at any time before it ends. */
  tag: (res: Target, tags: string | readonly string[]) => void;
  /**
   * `tag` for code that has no `res`: it tags the response that is being rendered in this async context,
   * and does nothing where there is none. It needs the option `ambient`.
   */
  dependsOn: (tags: string | readonly string[]) => void;
  /**
   * Like `dependsOn`, for time: the response or the memo that is being made expires no later than `date`.
   * It changes no header.
   */
  freshUntil: (date: Date) => void;
  /** Runs `fn` and returns its result. What it reads, writes or calls is no part of the rendering. */
  ignore: <Result>(fn: () => Result) => Result;
  /**
   * Returns a marker to put in a page. Each visitor gets the fragment's own result in its place.
   * `args` has to be JSON. `escape` says where the marker stands: in HTML, which is the default, in a
   * URL's query value or path segment, or inside a JSON or JavaScript string.
   */
  fragment: (
    res: Target,
    name: string,
    args?: unknown,
    options?: { escape?: 'html' | 'url' | 'json' },
  ) => string;
  /**
   * Returns a function that caches the results of `fn` by their arguments. Both have to be plain data. What
   * `fn` reads tags its result, and a page or a memo that uses the result takes on its tags and its lifetime.
   */
  memo: <Args extends unknown[], Result>(
    name: string,
    fn: (...args: Args) => Result,
    options?: MemoOptions<Args>,
  ) => (...args: Args) => Promise<Awaited<Result>>;
  /** Keeps a response from being stored. */
  skip: (res: Target) => void;
  /**
   * Resolves when no process can serve an older response with one of the tags, and rejects when
   * that cannot be promised. Call it after the change is committed. With `soft`, the responses only
   * become stale, so that their stale windows apply.
   */
  invalidate: (tags: string | readonly string[], options?: { soft?: boolean }) => Promise<void>;
  /** Invalidates everything, in constant time. */
  clear: () => Promise<void>;
  on: <Name extends EventName>(event: Name, listener: Listener<Name>) => Cache<Req>;
  off: <Name extends EventName>(event: Name, listener: Listener<Name>) => Cache<Req>;
  /** This process's counts since the cache was made. */
  stats: () => Stats;
  /** The same and more, in Prometheus's text format. */
  metrics: () => string;
  /** This process's hits and misses by route, with the causes of the misses. It holds no URL. */
  report: () => CacheReport;
  /** The same as a self-contained HTML page, with advice. Serve it behind your own access check. */
  reportPage: () => string;
  /** Ends refreshes, and closes the sources and what the library opened. A client that was passed in stays open. */
  close: () => Promise<void>;
}

export function createCache<Req = AnyRequest>(options: CacheOptions<Req> = {}): Cache<Req> {
  return assembleCache(options).cache;
}

/**
 * A cache, and what an adapter with an entry point of its own needs of it.
 * @internal
 */
export interface CacheParts<Req = AnyRequest> {
  cache: Cache<Req>;
  handler: RequestHandler;
  newMiddleware: () => InstanceFactory;
  state: CacheState;
}

/** @internal */
export function assembleCache<Req>(options: CacheOptions<Req>): CacheParts<Req> {
  const { defaults, strategies, cdns, ...settings } = checkOptions(options);
  const state = new CacheState(settings);
  const { store, events, invalidator, maxBodyBytes } = state;
  logDecisions(events);
  state.startSources();
  if ([defaults, ...strategies.map((it) => it.rules)].some(({ ttl }) => ttl === 'auto'))
    state.auto.start();
  const edge = cdns[0]?.createEdge(state, cdns);
  const handler = new RequestHandler(edge);
  const metrics = collectMetrics(events, store, state.sources);
  let middlewares = 0;

  function newMiddleware(): InstanceFactory {
    const { hits, misses, bypasses } = events.stats();
    const isLate = hits + misses + bypasses > 0;
    const number = isLate ? 0 : ++middlewares;
    edge?.start();
    return (...own) => {
      const choose = createChooser(defaults, strategies, own);
      edge?.prepareFor(choose);
      return new MiddlewareInstance(state, number, choose);
    };
  }

  function instanceFor(adapter: string, policy: unknown): MiddlewareInstance {
    const own = compileAdapterPolicy(adapter, policy);
    return newMiddleware()(own);
  }

  /** Unit tests pass mocks, so an object that is no response is reported, and does not throw. */
  function responseStateOf(caller: string, target: unknown): ResponseState {
    const res = responseOf(caller, target);
    if (res) return ResponseState.of(res);
    // It may have been meant for any response.
    state.noteLapse();
    events.error(notAResponse(caller, target));
    return new ResponseState();
  }

  async function reported(work: () => unknown): Promise<void> {
    try {
      await work();
    } catch (error) {
      events.rejected(error);
      throw error;
    }
  }

  const cache: Cache<Req> = {
    express(policy?: unknown, _res?: unknown, next?: unknown) {
      refuseMounting('express', next);
      return expressMiddleware(handler, instanceFor('cache.express()', policy));
    },
    koa(policy?: unknown, next?: unknown) {
      refuseMounting('koa', next);
      return koaMiddleware(handler, instanceFor('cache.koa()', policy));
    },
    fastify(policy, _options?: unknown, done?: (error: Error) => never) {
      // Fastify does not catch what a plugin throws.
      if (typeof done === 'function') return done(mountedItself('fastify', 'register'));
      const own = compileAdapterPolicy('cache.fastify()', policy);
      return fastifyPlugin(handler, newMiddleware(), own);
    },
    wrap: (listener, policy) =>
      wrapListener(handler, instanceFor('cache.wrap()', policy), checkListener(listener)),
    tag: (res, tags, extra?: unknown) =>
      addTags('cache.tag()', responseStateOf('cache.tag()', res), tags, extra),
    dependsOn(tags, extra?: unknown) {
      if (!state.ambient) throw notAmbient('dependsOn');
      Aside.noteRead();
      addTags('cache.dependsOn()', Scope.current(), tags, extra);
    },
    freshUntil(date) {
      if (!state.ambient) throw notAmbient('freshUntil');
      Aside.noteRead();
      const scope = Scope.current();
      const time = types.isDate(date) ? date.getTime() : NaN;
      if (!Number.isNaN(time)) return scope?.freshUntil(Infinity, time);
      scope?.skip();
      throw notADate(date);
    },
    ignore: (fn) => ignore(checkFunction(fn)),
    fragment(target, name, args, options) {
      const res = responseOf('cache.fragment()', target) as ServerResponse | undefined;
      const call = checkCall(state, name, args, options);
      if (res) return addFragment(state, target, res, call);
      events.error(notAResponse('cache.fragment()', target));
      return fallbackOf(call);
    },
    memo: memosOf(state.auto, { ...defaults, maxBodyBytes }),
    skip: (res) => responseStateOf('cache.skip()', res).skip(),
    async invalidate(given, options) {
      const soft = isSoft(options);
      const tags = checkTagsToInvalidate('cache.invalidate()', given);
      if (tags.length === 0) return;
      await reported(() => invalidator.invalidate(tags, soft));
    },
    clear: () => reported(() => invalidator.clear()),
    on(event, listener) {
      events.on(event, listener);
      if (event === 'invalidate') for (const source of state.sources) source.wake();
      return cache;
    },
    off(event, listener) {
      events.off(event, listener);
      return cache;
    },
    stats: () => events.stats(),
    metrics: () => metrics() + (edge?.metrics() ?? ''),
    report: () => reportOf(state.tally),
    reportPage: () => reportPage(state.tally),
    close: () => (edge ? edge.close().then(() => state.close()) : state.close()),
  };
  return { cache, handler, newMiddleware, state };
}

/** The tags are checked also where there is no response, so that a mistake shows in any test. */
function addTags(caller: string, response: Taggable | undefined, tags: unknown, extra: unknown) {
  try {
    refuseLooseTags(caller, extra);
    const checked = checkTags(caller, tags);
    response?.addTags(checked);
  } catch (error) {
    // If the handler catches this, its response must not be stored without the tag.
    response?.skip();
    throw error;
  }
}
