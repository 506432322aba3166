// Most entries have the same few headers. With one copy of each they take less memory, and a hit finds
// that copy in the processor's cache.
import { LRUCache } from 'lru-cache';
import { isSpellingOf } from '../http/fields';
import type { HeaderChanges } from '../http/header-edits';
import { getOrInsert } from '../util';

const copies = new LRUCache<string, object>({
  maxSize: 2 ** 18,
  sizeCalculation: (_copy, json) => 2 * json.length + 256,
});

/** Replaces an entry's header edits and assumptions with equal ones that other entries share. */
export function internHeaders(entry: HeaderChanges): void {
  const { headers, assumes } = entry;
  // An ETag is one page's own, and would only push the others out.
  entry.headers = headers.map((edit) => (isSpellingOf('etag', edit[1]) ? edit : intern(edit)));
  entry.assumes = assumes && intern(assumes);
}

function intern<Value extends object>(value: Value): Value {
  return getOrInsert(copies, JSON.stringify(value), () => value) as Value;
}
