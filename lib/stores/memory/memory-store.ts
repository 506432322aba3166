import { LRUCache } from 'lru-cache';
import { checkCount, checkNames, checkObject } from '../../config/check';
import { TagstampError } from '../../errors';
import { isValid } from '../checksum';
import { DEFAULT_MAX_TAGS, isEntry } from '../store';
import type { Entry, Key, Lookup, Store, Variants } from '../store';
import { sizeOf } from './size';
import { TagLog } from './tag-log';

export interface MemoryStoreOptions {
  /** How much the entries may take up before the least recently used go. Default 64 MiB. */
  maxBytes?: number;
  /** How many invalidated tags are remembered one by one. Default 100,000. */
  maxTags?: number;
}

/** A store in this process's memory. Its invalidations reach no other process. */
export function memoryStore(options: MemoryStoreOptions = {}): Store {
  const fields = checkObject("memoryStore's argument", options, '{ maxBytes: 64 * 2 ** 20 }');
  checkNames('memoryStore', fields, ['maxBytes', 'maxTags']);
  const { maxBytes = 64 * 2 ** 20, maxTags = DEFAULT_MAX_TAGS } = options;
  return new MemoryStore(checkCount('maxBytes', maxBytes, 1), checkCount('maxTags', maxTags, 1));
}

class MemoryStore implements Store {
  readonly #held: LRUCache<string, Entry | Variants>;
  readonly #log: TagLog;

  constructor(
    readonly maxBytes: number,
    maxTags: number,
  ) {
    this.#held = new LRUCache({ maxSize: maxBytes, sizeCalculation: sizeOf });
    this.#log = new TagLog(maxTags);
  }

  lookup(key: Key): Lookup {
    const now = Date.now();
    const first = this.#held.get(key.primary);
    const hasVariants = first !== undefined && !isEntry(first);
    const name = hasVariants ? key.variant(first.vary) : key.primary;
    const held = hasVariants ? this.#held.get(name) : first;

    const entry = isEntry(held) && now < held.expiresAt && this.#check(held) ? held : undefined;
    if (held && !entry) this.#held.delete(name);
    return { entry, hasVariants, checksum: this.#log.position, now };
  }

  save(key: Key, entry: Entry): void {
    const { vary } = entry;
    const name = vary.length === 0 ? key.primary : key.variant(vary);
    if (!this.#held.set(name, entry).has(name)) {
      const message = `An entry of ${sizeOf(entry, name)} bytes does not fit in the memory store. Raise maxBytes, which is ${this.maxBytes}.`;
      throw new TagstampError('TAGSTAMP_STORE_FAILED', message);
    }
    if (vary.length > 0) this.#held.set(key.primary, { vary });
  }

  invalidate(tags: readonly string[]): void {
    this.#log.invalidate(tags);
  }

  clear(): void {
    this.#log.clear();
  }

  close(): void {
    this.#held.clear();
  }

  #check(entry: Entry): boolean {
    const { position } = this.#log;
    if (entry.checksum === position) return true;
    if (!isValid(entry.checksum, position.epoch, this.#log.latest(entry.tags))) return false;
    // Valid now is as good as rendered now, so a rising floor retires only idle entries.
    entry.checksum = position;
    return true;
  }
}
