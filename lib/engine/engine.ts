// What any cached computation needs: a response, or a memo. Nothing in this folder knows of HTTP.
import { holdPatches } from '../instrument/patch';
import { Events } from '../observability/events';
import type { Store } from '../stores/store';
import { Checkpoints } from './checkpoints';
import { InFlight } from './coalescing/in-flight';
import { Invalidator } from './invalidator';
import { Lag } from './lag';
import type { Source } from './source';

/** Times are milliseconds. */
export interface EngineSettings {
  store: Store;
  sources: readonly Source[];
  waitTimeout: number;
  lag: number;
  version: string | undefined;
  ambient: boolean;
}

/** There is one for each cache. */
export class Engine {
  readonly events = new Events();
  readonly store: Store;
  readonly isStoreRemote: boolean;
  readonly sources: readonly Source[];
  /** In milliseconds. */
  readonly waitTimeout: number;
  readonly version: string | undefined;
  readonly lag: Lag | undefined;
  readonly invalidator: Invalidator;
  readonly inFlight: InFlight;
  /** True if each computation runs in a `Scope`. */
  ambient: boolean;
  /** Counts the moments at which any running computation may have lost a tag. None of those is stored. */
  lapses = 0;
  readonly #stoppers = new Set<() => void>();
  readonly #releasePatches = holdPatches();

  constructor({ store, sources, waitTimeout, lag, version, ambient }: EngineSettings) {
    this.store = store;
    this.isStoreRemote = store.leases !== undefined;
    this.sources = sources;
    this.waitTimeout = waitTimeout;
    this.version = version;
    this.ambient = ambient;
    this.lag = lag > 0 ? new Lag(store, lag, this.events) : undefined;
    this.invalidator = new Invalidator(store, this.events);
    this.inFlight = new InFlight(this.isStoreRemote, waitTimeout);
  }

  startSources(): void {
    const { events, invalidator } = this;
    const [lag, checkpoints] = [this.lag?.milliseconds ?? 0, new Checkpoints(this.store)];
    for (const [index, source] of this.sources.entries())
      source.start({ index, lag, events, invalidator, checkpoints });
  }

  /** Turns `ambient` on. */
  requireScopes(): void {
    if (!this.ambient) this.noteLapse();
    this.ambient = true;
  }

  noteLapse(): void {
    this.lapses += 1;
  }

  /** For work that outlasts its caller: `close` calls `stop`. Returns the function to call when the work ends. */
  untilClosed(stop: () => void): () => void {
    this.#stoppers.add(stop);
    return () => this.#stoppers.delete(stop);
  }

  async close(): Promise<void> {
    this.events.close();
    for (const stop of this.#stoppers) stop();
    this.#stoppers.clear();
    await Promise.all(this.sources.map((source) => source.close()));
    // A running computation may read what only a patch would have seen.
    this.noteLapse();
    this.#releasePatches();
    await this.store.close();
  }
}
