import { LRUCache } from 'lru-cache';
import type { Checksum } from '../checksum';
import { hashOf, logName } from '../hash';
import { internHeaders } from '../intern';
import { sizeOf, sizeOfStrings } from '../size';
import type { Entry, Key, Variants } from '../store';

/** An entry cached in this process. The tag log is read before each use. */
export interface LocalCopy {
  entry: Entry;
  /** The `logName` of each tag, and the key's hash, which `recall` writes to the log. */
  names: string[];
  /** The latest log position at which none of `names` had been invalidated. */
  checked: Checksum;
}

export class LocalCopies {
  readonly #lru: LRUCache<string, LocalCopy | Variants>;

  constructor(maxBytes: number) {
    this.#lru = new LRUCache({
      maxSize: maxBytes,
      sizeCalculation: (stored, name) =>
        'entry' in stored
          ? sizeOf(stored.entry, name) + sizeOfStrings(stored.names)
          : sizeOf(stored, name),
    });
  }

  get bytes(): number {
    return this.#lru.calculatedSize;
  }

  get(key: Key): LocalCopy | undefined {
    const first = this.#lru.get(key.primary);
    const stored = first && 'vary' in first ? this.#lru.get(key.variant(first.vary)) : first;
    return stored as LocalCopy | undefined;
  }

  set(key: Key, entry: Entry, checked: Checksum): void {
    internHeaders(entry);
    const { vary } = entry;
    const copy = { entry, names: [...entry.tags.map(logName), hashOf(key.primary)], checked };
    if (vary.length > 0) this.#lru.set(key.variant(vary), copy);
    this.#lru.set(key.primary, vary.length > 0 ? { vary } : copy);
  }

  delete(name: string): void {
    this.#lru.delete(name);
  }

  clear(): void {
    this.#lru.clear();
  }
}
