import { LRUCache } from 'lru-cache';
import type { Checksum } from '../checksum';
import { logName } from '../log-name';
import { sizeOf, sizeOfStrings } from '../size';
import type { Entry, Key, Variants } from '../store';
import { hashOf } from './keyspace';

/** An entry cached in this process. The tag log is read before each use. */
export interface Copy {
  entry: Entry;
  /** The `logName` of each tag, and the key's hash, which `recall` writes to the log. */
  names: string[];
  /** The latest log position at which none of `names` had been invalidated. */
  checked: Checksum;
}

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
