import { LRUCache } from 'lru-cache';
import type { Checksum } from '../checksum';
import { logName } from '../log-name';
import { sizeOf, sizeOfStrings } from '../size';
import type { Entry, Key, Variants } from '../store';
import { hashOf } from './keyspace';

/** An entry that this process keeps. It is never served without a reading of the log. */
export interface Copy {
  entry: Entry;
  /** Its tags as the log calls them, and its key's hash, by which it can be recalled. */
  names: string[];
  /** The latest position at which none of those had been touched. */
  checked: Checksum;
}

/** The entries that this process has used most recently. */
export class Copies {
  readonly #held: LRUCache<string, Copy | Variants>;

  constructor(maxBytes: number) {
    this.#held = new LRUCache({
      maxSize: maxBytes,
      sizeCalculation: (held, name) =>
        'entry' in held ? sizeOf(held.entry, name) + sizeOfStrings(held.names) : sizeOf(held, name),
    });
  }

  get bytes(): number {
    return this.#held.calculatedSize;
  }

  get(key: Key): Copy | undefined {
    const first = this.#held.get(key.primary);
    const held = first && 'vary' in first ? this.#held.get(key.variant(first.vary)) : first;
    return held as Copy | undefined;
  }

  set(key: Key, entry: Entry, checked: Checksum): void {
    const { vary } = entry;
    const copy = { entry, names: [...entry.tags.map(logName), hashOf(key.primary)], checked };
    if (vary.length > 0) this.#held.set(key.variant(vary), copy);
    this.#held.set(key.primary, vary.length > 0 ? { vary } : copy);
  }

  delete(name: string): void {
    this.#held.delete(name);
  }

  clear(): void {
    this.#held.clear();
  }
}
