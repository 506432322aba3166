import { attempt, type Awaitable } from '../../node/promises';
import { tagsToStamp } from '../../tags';
import type { CacheState } from '../middleware-instance';

/** Never fails: there is no caller to catch an error, so it goes to the `error` event. */
export function invalidateForWrite({ store, events }: CacheState, tags: string[]): Awaitable<void> {
  return attempt(
    () => store.invalidate(tagsToStamp(tags)),
    () => events.emit('invalidate', () => ({ tags, all: false, soft: false })),
    (error) => events.error(error),
  );
}
