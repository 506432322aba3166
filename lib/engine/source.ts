import type { Events } from '../observability/events';
import type { Checkpoints } from './checkpoints';
import type { Invalidator } from './invalidator';

/**
 * A data source that tags responses and invalidates them by itself. Make one with `postgres` from
 * `tagstamp/postgres` or `mongodb` from `tagstamp/mongodb`: the members are internal and may change.
 */
export interface Source {
  /** The kind of source, such as `postgres`. */
  readonly kind: string;
  /** @internal Its tags are `<tagPrefix>:<table>`, and that with more after another colon. */
  readonly tagPrefix?: string;
  /**
   * @internal Stands for all that the source's tags rest on, such as the schema. An entry is served
   * only under the version that it was made under. Absent while the source is behind. Reading it
   * wakes the source.
   */
  readonly version: string | undefined;
  /** @internal */
  readonly state: SourceState;
  /** @internal `version` for a request that arrived at a `performance.now()` time. It starts no polling. */
  versionAt(arrival: number): string | undefined;
  /** @internal True until the source knows enough of its database to tag what is read. */
  readonly isStarting: boolean;
  /** @internal Keeps the source following, or has it start again. */
  wake(): void;
  /** @internal Present if the source is behind for such a request, and worth a short wait. It never rejects. */
  caughtUp(arrival: number): Promise<void> | undefined;
  /** @internal Present if the source may miss reads altogether, or did so after a `performance.now()` time. Says why. */
  blindSpotSince(time: number): string | undefined;
  /** @internal Called once, by `createCache`. */
  start(host: SourceHost): void;
  /** `cache.close()` calls this. */
  close(): Promise<void>;
}

/**
 * @internal `idle`: not needed, and so not polling. `late`: its polls are slow. `failing`: they fail.
 * `blind`: it may miss reads, so nothing is stored.
 */
export type SourceState = (typeof SOURCE_STATES)[number];

/** @internal */
export const SOURCE_STATES = ['following', 'idle', 'late', 'failing', 'blind', 'closed'] as const;

/** @internal What a source uses of its cache. */
export interface SourceHost {
  /** The source's place in the option `sources`. */
  readonly index: number;
  /** The option `lag`, in milliseconds. With 0, reads from a replica are not stored. */
  readonly lag: number;
  readonly events: Events;
  readonly invalidator: Invalidator;
  readonly checkpoints: Checkpoints;
}

const FOLLOWED_BY = Symbol('tagstamp source');

/** @internal Says that a kind of source sees all that is sent on a socket. */
export function markAsFollowed(socket: object, kind: string): void {
  Reflect.set(socket, FOLLOWED_BY, kind);
}

/** @internal */
export function isFollowed(socket: object, sources: readonly Source[]): boolean {
  return FOLLOWED_BY in socket && sources.some(({ kind }) => kind === socket[FOLLOWED_BY]);
}
