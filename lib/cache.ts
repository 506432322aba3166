import type { ServerResponse } from 'node:http';
import { expressMiddleware, type Middleware } from './adapters/express';
import { show, TagstampError } from './errors';
import { Events, type CacheEvents, type EventName, type Listener, type Stats } from './events';
import { Flow } from './flow/flow';
import { notesOf, type Notes } from './flow/notes';
import type { Mount } from './flow/visit';
import { checkOptions, type CacheOptions } from './options';
import { createChooser } from './strategies/chooser';
import type { AnyRequest, Policy } from './strategies/policy';
import { canonicalTags, checkTags, refuseLooseTags } from './tags';

/** A response, or a context that holds one. */
type Target = ServerResponse | { res: ServerResponse };

/** Every member works detached: `const { invalidate } = cache`. */
export interface Cache<Req = AnyRequest> {
  /** Middleware for Express 4 and 5, Connect and NestJS: for `app.use()` or for one route. */
  express: (policy?: Policy<Req>) => Middleware;
  /** Adds tags to a response, at any time before it ends. */
  tag: (res: Target, tags: string | readonly string[]) => void;
  /** Keeps a response from being stored. */
  skip: (res: Target) => void;
  /**
   * Resolves when no process can serve an older response with one of the tags, and rejects when
   * that cannot be promised. Call it after the change is committed.
   */
  invalidate: (tags: string | readonly string[]) => Promise<void>;
  /** Invalidates everything, in constant time. */
  clear: () => Promise<void>;
  on: <Name extends EventName>(event: Name, listener: Listener<Name>) => Cache<Req>;
  off: <Name extends EventName>(event: Name, listener: Listener<Name>) => Cache<Req>;
  /** This process's counts since the cache was made. */
  stats: () => Stats;
  /** Closes the connections that the library opened. A client that was passed in stays open. */
  close: () => Promise<void>;
}

export function createCache<Req = AnyRequest>(options: CacheOptions<Req> = {}): Cache<Req> {
  const { store, defaults, strategies, maxBodyBytes, statusHeader } = checkOptions(options);
  const events = new Events();
  let mounts = 0;

  function nextMount(): Mount {
    const { hits, misses, bypasses } = events.stats();
    // A middleware made this late may be one of many, made for each request. Those share a number.
    const number = hits + misses + bypasses > 0 ? 0 : ++mounts;
    return { number, store, events, maxBodyBytes, statusHeader };
  }

  async function reported(event: CacheEvents['invalidate'], work: () => unknown): Promise<void> {
    try {
      await work();
    } catch (error) {
      events.emit('error', error as Error);
      throw error;
    }
    events.emit('invalidate', event);
  }

  const cache: Cache<Req> = {
    express(policy, _res?: unknown, next?: unknown) {
      if (typeof next === 'function') {
        const message = 'cache.express was mounted itself. Call it: app.use(cache.express()).';
        throw new TagstampError('TAGSTAMP_INVALID_ARGUMENT', message);
      }
      const choose = createChooser(defaults, strategies, 'cache.express()', policy);
      return expressMiddleware(new Flow(nextMount(), choose));
    },
    tag(res, tags, extra?: unknown) {
      const notes = notesOfTarget('cache.tag()', res);
      try {
        refuseLooseTags('cache.tag()', extra);
        notes.tag(checkTags('cache.tag()', tags));
      } catch (error) {
        // Should the handler carry on, its response would be out of this tag's reach.
        notes.skip();
        throw error;
      }
    },
    skip: (res) => notesOfTarget('cache.skip()', res).skip(),
    async invalidate(given, extra?: unknown) {
      refuseLooseTags('cache.invalidate()', extra);
      const tags = checkTags('cache.invalidate()', given);
      if (tags.length === 0) return;
      await reported({ tags, all: false }, () => store.invalidate(canonicalTags(tags)));
    },
    clear: () => reported({ tags: [], all: true }, () => store.clear()),
    on(event, listener) {
      events.on(event, listener);
      return cache;
    },
    off(event, listener) {
      events.off(event, listener);
      return cache;
    },
    stats: () => events.stats(),
    close: async () => store.close(),
  };
  return cache;
}

function notesOfTarget(caller: string, target: unknown): Notes {
  if (typeof target !== 'object' || target === null || Array.isArray(target)) {
    const message = `${caller} was given ${show(target)}. Its first argument must be the response, res.`;
    throw new TagstampError('TAGSTAMP_INVALID_ARGUMENT', message);
  }
  return notesOf((target as { res?: object }).res ?? target);
}
