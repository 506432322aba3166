import { attempt, rethrow } from '../../node/promises';
import type { Checkpoint, SourceHost } from '../../sources/source';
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
    lag: cache.lag?.milliseconds ?? 0,
    get hasInvalidateListener() {
      return events.hasListener('invalidate');
    },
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
    async loadCheckpoint() {
      const { entry } = await store.lookup(key);
      return entry && { position: entry.body.toString(), environment: entry.etag };
    },
    async saveCheckpoint(checkpoint) {
      if (isStoreRemote) await store.save(key, entryOf(checkpoint, store), CHECKPOINT_LIFETIME);
    },
  };
}

/** As an entry, a checkpoint is lost along with the tag log that it tells of. */
function entryOf({ position, environment }: Checkpoint, store: Store): Entry {
  const now = Date.now();
  return {
    status: 200,
    headers: [],
    body: Buffer.from(position),
    etag: environment,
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
