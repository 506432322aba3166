import { attempt, type Awaitable } from '../node/promises';
import type { CacheEvents, Events } from '../observability/events';
import type { Store } from '../stores/store';
import { tagsToStamp } from '../tags';

/**
 * The only caller of a store's `invalidate` and `clear`. Each success is an `invalidate` event, so a
 * listener for that event hears of all that this process invalidates.
 */
export class Invalidator {
  constructor(
    readonly store: Store,
    readonly events: Events,
  ) {}

  invalidate(tags: string[], soft = false): Awaitable<void> {
    const event = { tags, all: false, soft };
    return this.#run(event, () => this.store.invalidate(tagsToStamp(tags), soft));
  }

  /** For a source, whose tags name exactly what has changed. */
  invalidateChanges(tags: string[]): Awaitable<void> {
    if (tags.length === 0) return;
    return this.#run({ tags, all: false, soft: false }, () => this.store.invalidate(tags, false));
  }

  /** For an invalidation that no caller waits for. It never fails: errors go to the `error` event. */
  invalidateOrReport(tags: string[]): Awaitable<void> {
    return attempt(
      () => this.invalidate(tags),
      () => undefined,
      (error) => this.events.error(error),
    );
  }

  clear(): Awaitable<void> {
    return this.#run({ tags: [], all: true, soft: false }, () => this.store.clear());
  }

  #run(event: CacheEvents['invalidate'], work: () => Awaitable<void>): Awaitable<void> {
    return attempt(work, () => this.events.emit('invalidate', () => event));
  }
}
