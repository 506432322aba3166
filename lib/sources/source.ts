import type { Awaitable } from '../node/promises';

/**
 * A data source that tags responses and invalidates them by itself. Make one with `postgres` from
 * `tagstamp/postgres`: the members are internal and may change.
 */
export interface Source {
  /** The kind of source, such as `postgres`. */
  readonly kind: string;
  /**
   * @internal Stands for all that the source's tags rest on, such as the schema. An entry is served
   * only under the version that it was made under. Absent while the source cannot follow the writes.
   */
  readonly version: string | undefined;
  /** @internal Present if the source may miss reads altogether, so that nothing may be stored. Says why. */
  readonly blindSpot: string | undefined;
  /** @internal Called once, by `createCache`. */
  start(host: SourceHost): void;
  /** `cache.close()` calls this. */
  close(): Promise<void>;
}

/** @internal What a source uses of its cache. */
export interface SourceHost {
  /** True if the cache's option `lag` allows for reads from a replica. */
  readonly allowsLag: boolean;
  /** If this fails, the caller reports it. */
  invalidate(tags: string[]): Awaitable<void>;
  clear(): Promise<void>;
  error(error: unknown): void;
  /** How far the source has invalidated in this store, if any process has saved that. */
  loadCheckpoint(): Promise<string | undefined>;
  saveCheckpoint(checkpoint: string): Promise<void>;
}

/** @internal What a source uses of the rendering that reads from it. */
export interface TrackedRendering {
  /** By `performance.now()`. */
  readonly beganAt: number;
  /** Those of the rendering's cache. */
  readonly sources: readonly Source[];
  addTags(tags: readonly string[], sourceVersion: string): void;
  /** Keeps the response from being stored. The explanation must hold none of the user's data. */
  markAsUntracked(explanation: string): void;
}
