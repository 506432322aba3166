import { Auto } from '../auto/auto';
import { Engine, type EngineSettings } from '../engine/engine';
import { soon } from '../node/timers';
import { Tally } from '../report/tally';
import type { Chooser } from '../strategies/chooser';
import type { Rules } from '../strategies/rules';
import { VariantCounts } from './auto-vary/variant-counts';
import type { FragmentDefinition } from './fragments/definitions';

export interface CacheSettings extends EngineSettings {
  maxBodyBytes: number;
  statusHeader: boolean;
  ignoreHosts: readonly string[];
  fragments: ReadonlyMap<string, FragmentDefinition>;
}

/** What all the middlewares of one cache share: the engine, and what only responses need. */
export class CacheState extends Engine {
  readonly maxBodyBytes: number;
  readonly statusHeader: boolean;
  readonly fragments: CacheSettings['fragments'];
  readonly auto: Auto;
  readonly tally = new Tally(this.sources);
  readonly variantCounts = new VariantCounts(this.events);
  /** True once a request has gone on from one of this cache's middlewares to another cache middleware. */
  hasInnerMiddleware = false;

  constructor(settings: CacheSettings) {
    super(settings);
    this.maxBodyBytes = settings.maxBodyBytes;
    this.statusHeader = settings.statusHeader;
    this.fragments = settings.fragments;
    this.auto = new Auto(this, settings.ignoreHosts);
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
    if (choose.hasAuto) cache.auto.start();
    soon(() => (this.hasLasted = true));
  }

  /** True if made after the first request. There may be one for each request, so all have number 0. */
  get isLate(): boolean {
    return this.number === 0;
  }
}
