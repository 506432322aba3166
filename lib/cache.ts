import type { IncomingMessage, ServerResponse } from 'node:http';
import { expressMiddleware, type Middleware } from './adapters/express/middleware';
import { koaMiddleware, type KoaMiddleware } from './adapters/koa/middleware';
import { wrapListener } from './adapters/node';
import {
  checkListener,
  isSoft,
  notAResponse,
  refuseMounting,
  responseOf,
  type Target,
} from './arguments';
import {
  Events,
  type CacheEvents,
  type EventName,
  type Listener,
  type Stats,
} from './observability/events';
import { Flights } from './core/coalescing/in-flight';
import { Flow } from './core/handle-request';
import { Notes, notesOf } from './core/response-state';
import { invalidateForWrite } from './core/invalidation/write-invalidation';
import { Refreshes } from './core/stale/background-refresh';
import { Shortcuts } from './core/shortcuts';
import { UnansweredWrites } from './core/invalidation/unanswered-writes';
import { logDecisions } from './observability/debug';
import { followMetrics } from './observability/metrics';
import { checkOptions, type CacheOptions } from './options';
import { createChooser } from './strategies/chooser';
import type { AnyRequest, Policy } from './strategies/policy';
import { checkTags, checkTagsToInvalidate, refuseLooseTags, tagsToStamp } from './tags';

/** Every member works detached: `const { invalidate } = cache`. */
export interface Cache<Req = AnyRequest> {
  /** Middleware for Express 4 and 5, Connect and NestJS: for `app.use()` or for one route. */
  express: (policy?: Policy<Req>) => Middleware;
  /** The same for Koa 2 and 3. */
  koa: (policy?: Policy<Req>) => KoaMiddleware;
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
  /** Ends refreshes, and closes what the library opened. A client that was passed in stays open. */
  close: () => Promise<void>;
}

export function createCache<Req = AnyRequest>(options: CacheOptions<Req> = {}): Cache<Req> {
  const { store, defaults, strategies, waitTimeout, ...limits } = checkOptions(options);
  const events = new Events();
  logDecisions(events);
  const refreshes = new Refreshes();
  const flights = new Flights(waitTimeout, store.leases !== undefined);
  const unansweredWrites = new UnansweredWrites((tags) =>
    invalidateForWrite({ store, events }, tags),
  );
  const shared = {
    ...limits,
    store,
    events,
    refreshes,
    flights,
    unansweredWrites,
    shortcuts: new Shortcuts(),
    strayCalls: { count: 0 },
  };
  let mounts = 0;

  function flowFor(adapter: string, policy: unknown): Flow {
    const choose = createChooser(defaults, strategies, adapter, policy);
    const { hits, misses, bypasses } = events.stats();
    // A middleware made this late may be one of many, made for each request. Those share a number.
    const number = hits + misses + bypasses > 0 ? 0 : ++mounts;
    return new Flow({ ...shared, number }, choose);
  }

  /** Unit tests pass mocks, so something that is no response is reported and does not throw. */
  function notesAbout(caller: string, target: unknown): Notes {
    const res = responseOf(caller, target);
    if (res) return notesOf(res);
    shared.strayCalls.count += 1;
    events.error(notAResponse(caller, target));
    return new Notes();
  }

  async function reported(event: CacheEvents['invalidate'], work: () => unknown): Promise<void> {
    try {
      await work();
    } catch (error) {
      events.rejected(error);
      throw error;
    }
    events.emit('invalidate', () => event);
  }

  const cache: Cache<Req> = {
    express(policy, _res?: unknown, next?: unknown) {
      refuseMounting('express', next);
      return expressMiddleware(flowFor('cache.express()', policy));
    },
    koa(policy, next?: unknown) {
      refuseMounting('koa', next);
      return koaMiddleware(flowFor('cache.koa()', policy));
    },
    wrap: (listener, policy) =>
      wrapListener(flowFor('cache.wrap()', policy), checkListener(listener)),
    tag(res, tags, extra?: unknown) {
      const notes = notesAbout('cache.tag()', res);
      try {
        refuseLooseTags('cache.tag()', extra);
        notes.tag(checkTags('cache.tag()', tags));
      } catch (error) {
        // Should the handler carry on, its response would be out of this tag's reach.
        notes.skip();
        throw error;
      }
    },
    skip: (res) => notesAbout('cache.skip()', res).skip(),
    async invalidate(given, options) {
      const soft = isSoft(options);
      const tags = checkTagsToInvalidate('cache.invalidate()', given);
      if (tags.length === 0) return;
      await reported({ tags, all: false, soft }, () => store.invalidate(tagsToStamp(tags), soft));
    },
    clear: () => reported({ tags: [], all: true, soft: false }, () => store.clear()),
    on(event, listener) {
      events.on(event, listener);
      return cache;
    },
    off(event, listener) {
      events.off(event, listener);
      return cache;
    },
    stats: () => events.stats(),
    metrics: followMetrics(events, store),
    async close() {
      refreshes.abort();
      unansweredWrites.close();
      await store.close();
    },
  };
  return cache;
}
