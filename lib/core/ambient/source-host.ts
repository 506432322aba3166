import { attempt, rethrow } from '../../node/promises';
import type { SourceHost } from '../../sources/source';
import type { Entry, Key, Store } from '../../stores/store';
import type { CacheState } from '../middleware-instance';

/** In milliseconds. */
const CHECKPOINT_LIFETIME = 400 * 24 * 3600 * 1000;

/** `index` is the source's place in the option `sources`. */
export function hostFor(cache: CacheState, index: number): SourceHost {
  const { store, events, isStoreRemote } = cache;
  // No request's key begins with a letter.
  const primary = `checkpoint ${index}`;
  const key: Key = { primary, variant: () => primary };

  return {
    allowsLag: cache.lag !== undefined,
    invalidate: (tags) =>
      attempt(
        () => store.invalidate(tags),
        () => events.emit('invalidate', () => ({ tags, all: false, soft: false })),
        rethrow,
      ),
    async clear() {
      await store.clear();
      events.emit('invalidate', () => ({ tags: [], all: true, soft: false }));
    },
    error: (error) => events.error(error),
    loadCheckpoint: async () => (await store.lookup(key)).entry?.body.toString(),
    async saveCheckpoint(checkpoint) {
      if (isStoreRemote) await store.save(key, entryOf(checkpoint, store), CHECKPOINT_LIFETIME);
    },
  };
}

/** As an entry, a checkpoint is lost along with the tag log that it tells of. */
function entryOf(checkpoint: string, store: Store): Entry {
  const now = Date.now();
  return {
    status: 200,
    headers: [],
    body: Buffer.from(checkpoint),
    vary: [],
    isPublic: false,
    tags: [],
    checksum: store.clock.position,
    bornAt: now,
    expiresAt: now,
    staleWhileRevalidate: 0,
    staleIfError: 0,
    keptUntil: now + CHECKPOINT_LIFETIME,
  };
}
