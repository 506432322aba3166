import { Auto } from '../auto/auto';
import { Engine, type EngineSettings } from '../engine/engine';
import { Documents } from '../graphql/documents';
import { isRead } from '../http/request';
import { tapRequests } from '../node/body-tap';
import { soon } from '../node/timers';
import { Tally } from '../report/tally';
import type { Chooser } from '../strategies/chooser';
import type { Rules } from '../strategies/rules';
import { VariantCounts } from './auto-vary/variant-counts';
import type { FragmentDefinition } from './fragments/definitions';

export interface CacheSettings extends EngineSettings {
  maxBodyBytes: number;
  maxRequestBytes: number;
  statusHeader: boolean;
  ignoreHosts: readonly string[];
  fragments: ReadonlyMap<string, FragmentDefinition>;
}

/** What all the middlewares of one cache share: the engine, and what only responses need. */
export class CacheState extends Engine {
  readonly maxBodyBytes: number;
  readonly maxRequestBytes: number;
  readonly statusHeader: boolean;
  readonly fragments: CacheSettings['fragments'];
  readonly auto: Auto;
  readonly tally = new Tally(this.sources);
  readonly variantCounts = new VariantCounts(this.events);
  /** True once a request has gone on from one of this cache's middlewares to another cache middleware. */
  hasInnerMiddleware = false;
  readonly #bodyMethods = new Set<string>();
  #documents: Documents | undefined;

  constructor(settings: CacheSettings) {
    super(settings);
    this.maxBodyBytes = settings.maxBodyBytes;
    this.maxRequestBytes = settings.maxRequestBytes;
    this.statusHeader = settings.statusHeader;
    this.fragments = settings.fragments;
    this.auto = new Auto(this, settings.ignoreHosts);
  }

  /** @internal */
  get graphqlDocuments(): Documents {
    return (this.#documents ??= new Documents(this, this.maxRequestBytes));
  }

  /** Starts to watch what a middleware's policies need. */
  prepareFor({ hasAuto, bodyMethods }: Chooser): void {
    if (hasAuto) this.auto.start();
    for (const method of bodyMethods) {
      if (this.#bodyMethods.has(method) || this.events.isClosed) continue;
      this.#bodyMethods.add(method);
      this.untilClosed(tapRequests(method, this.maxRequestBytes));
    }
  }

  /** True if any of the cache's policies so far may cache requests with this method. */
  mayRead(method: string): boolean {
    return isRead(method) || this.#bodyMethods.has(method);
  }

  noteInnerMiddleware(): void {
    this.hasInnerMiddleware = true;
  }
}

/** Makes one middleware's instance for a route, from the policies on the way to it, the outermost first. */
export type InstanceFactory = (...policies: Partial<Rules>[]) => MiddlewareInstance;

/** A cache middleware with its policy: the result of one call of `cache.express()`, for example. */
export class MiddlewareInstance {
  /** False while the code that made the middleware is still running. */
  hasLasted = false;

  constructor(
    readonly cache: CacheState,
    /** Part of the key. It counts the cache's middlewares from 1, so all processes agree on it. */
    readonly number: number,
    readonly choose: Chooser,
  ) {
    cache.prepareFor(choose);
    soon(() => (this.hasLasted = true));
  }

  /** True if made after the first request. There may be one for each request, so all have number 0. */
  get isLate(): boolean {
    return this.number === 0;
  }
}
