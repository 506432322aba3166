// What any cached computation needs: a response, or a memo. Nothing in this folder knows of HTTP.
import { holdPatches } from '../instrument/patch';
import { Events } from '../observability/events';
import type { Store } from '../stores/store';
import { loadCheckpoint, saveCheckpoint } from './checkpoints';
import { InFlight } from './coalescing/in-flight';
import { Invalidator } from './invalidator';
import { Lag } from './lag';
import type { Source, SourceHost } from './source';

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
  readonly #releasePatches = holdPatches();

  constructor({ store, sources, waitTimeout, lag, version, ambient }: EngineSettings) {
    this.store = store;
    this.isStoreRemote = store.leases !== undefined;
    this.sources = sources;
    this.waitTimeout = waitTimeout;
    this.version = version;
    this.ambient = ambient;
    this.lag = lag > 0 ? new Lag(store, lag) : undefined;
    this.lag?.follow(this.events);
    this.invalidator = new Invalidator(store, this.events);
    this.inFlight = new InFlight(this.isStoreRemote, waitTimeout);
  }

  startSources(): void {
    // Released processes name a source's checkpoint by its place in the list.
    for (const [index, source] of this.sources.entries())
      source.start(this.#hostFor(String(index)));
  }

  /** Turns `ambient` on. */
  requireScopes(): void {
    if (!this.ambient) this.noteLapse();
    this.ambient = true;
  }

  noteLapse(): void {
    this.lapses += 1;
  }

  async close(): Promise<void> {
    await Promise.all(this.sources.map((source) => source.close()));
    // A running computation may read what only a patch would have seen.
    this.noteLapse();
    this.#releasePatches();
    await this.store.close();
  }

  #hostFor(name: string): SourceHost {
    const { store, events, invalidator, isStoreRemote } = this;
    return {
      lag: this.lag?.milliseconds ?? 0,
      get hasInvalidateListener() {
        return events.hasListener('invalidate');
      },
      invalidate: (tags) => invalidator.invalidate(tags),
      clear: async () => invalidator.clear(),
      error: (error) => events.error(error),
      loadCheckpoint: () => loadCheckpoint(store, name),
      async saveCheckpoint(checkpoint) {
        if (isStoreRemote) await saveCheckpoint(store, name, checkpoint);
      },
    };
  }
}
