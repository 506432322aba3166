import type { SourceHost } from '../../engine/source';

/** The copies of a driver in the process, as when packages depend on several versions. */
export class Copies {
  /** How many have been found without the hooks. */
  #found = 0;

  /** `hookLoaded` hooks those that are loaded and lack the hooks, and returns their number. */
  constructor(readonly hookLoaded: () => number) {}

  /**
   * Returns a function that hooks those that have been loaded since. Reads through a copy that was loaded
   * late have gone unnoticed, so finding one empties the cache.
   */
  watch(host: SourceHost): () => Promise<void> {
    let known = (this.#found += this.hookLoaded());
    return async () => {
      const count = (this.#found += this.hookLoaded());
      if (count > known) await host.invalidator.clear();
      known = count;
    };
  }
}
