import { LRUCache } from 'lru-cache';

interface MapLike<Key, Value> {
  get(key: Key): Value | undefined;
  set(key: Key, value: Value): unknown;
}

/** The value under a key. If there is none, it is made and kept. */
export function getOrInsert<Key, Value>(
  map: MapLike<Key, Value>,
  key: Key,
  make: () => NoInfer<Value>,
): Value {
  let value = map.get(key);
  if (value === undefined) map.set(key, (value = make()));
  return value;
}

/** The result of `work`, or `undefined` if it throws. */
export function tried<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

/** Keeps small values for the latest names, in about so many bytes, however long the names are. */
export function recentNames<Value extends object | number | boolean>(maxSize: number) {
  return new LRUCache<string, Value>({ maxSize, sizeCalculation: (_, name) => name.length + 128 });
}
