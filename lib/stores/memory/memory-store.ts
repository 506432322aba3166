import cluster from 'node:cluster';
import { LRUCache } from 'lru-cache';
import { checkCount, checkFlag, checkNames, checkObject } from '../../config/check';
import { TagstampError } from '../../errors';
import { isCurrent, isValid, softenedAt, type Checksum } from '../checksum';
import { hashOf } from '../hash';
import { internHeaders } from '../intern';
import { sizeOf } from '../size';
import { DEFAULT_MAX_BYTES, DEFAULT_MAX_TAGS, inheritedVary, isEntry, nameOf } from '../store';
import { tooManyVariants } from '../store';
import type { Entry, Key, LogClock, Lookup, News, Store, Variants } from '../store';
import { Doorkeeper } from './doorkeeper';
import { TagLog } from './tag-log';
import { VariantIndex } from './variant-index';

export interface MemoryStoreOptions {
  /** The total size of the entries, enforced by LRU eviction. Default 64 MiB. */
  maxBytes?: number;
  /** How many invalidated tags are remembered one by one. Default 100,000. */
  maxTags?: number;
  /** Once the store is full, an entry is stored only when it misses again. False is plain LRU. Default true. */
  admission?: boolean;
}

/** A store in this process's memory. Its invalidations reach no other process. */
export function memoryStore(options: MemoryStoreOptions = {}): Store {
  const fields = checkObject("memoryStore's argument", options, '{ maxBytes: 64 * 2 ** 20 }');
  checkNames('memoryStore', fields, ['maxBytes', 'maxTags', 'admission']);
  const { maxBytes = DEFAULT_MAX_BYTES, maxTags = DEFAULT_MAX_TAGS, admission = true } = options;
  if (cluster.isWorker) warnOfWorkers();
  return new MemoryStore(
    checkCount('maxBytes', maxBytes, 1),
    checkCount('maxTags', maxTags, 1),
    checkFlag('admission', admission),
  );
}

let hasWarned = false;

function warnOfWorkers(): void {
  if (hasWarned) return;
  hasWarned = true;
  const message =
    "A memory store was made in a cluster's worker. Its invalidations do not reach the other workers, which go on serving old responses.";
  const code = 'TAGSTAMP_MEMORY_STORE_IN_WORKER';
  const detail = "Share one store: createCache({ store: redisStore(url) }), from 'tagstamp/redis'.";
  process.emitWarning(message, { type: 'TagstampWarning', code, detail });
}

/** The share of `maxBytes` from which a store that has had to evict counts as full. */
const FULL = 0.9;

type Found = Pick<Lookup, 'entry' | 'softenedAt'>;

const NOTHING: Found = { entry: undefined, softenedAt: undefined };

class MemoryStore implements Store {
  readonly #lru: LRUCache<string, Entry | Variants>;
  readonly #log: TagLog;
  readonly #variants = new VariantIndex();
  /** Present once an entry has been evicted, unless `admission` is off. */
  #doorkeeper: Doorkeeper | undefined;

  constructor(
    readonly maxBytes: number,
    maxTags: number,
    admission: boolean,
  ) {
    this.#lru = new LRUCache({
      maxSize: maxBytes,
      sizeCalculation: sizeOf,
      dispose: (_stored, name, reason) => {
        this.#variants.delete(name);
        if (admission && reason === 'evict') this.#doorkeeper ??= new Doorkeeper(this.#lru.size);
      },
    });
    this.#log = new TagLog(maxTags);
  }

  get bytes(): number {
    return this.#lru.calculatedSize;
  }

  get clock(): LogClock {
    return { position: this.#log.position, start: this.#log.start };
  }

  lookup(key: Key): Lookup {
    const first = this.#lru.get(key.primary);
    const vary = first && !isEntry(first) ? first.vary : [];
    const name = nameOf(key, vary);
    const stored = vary.length > 0 ? this.#lru.get(name) : first;

    const hasRoom =
      vary.length === 0 || this.#variants.evictionFor(key.primary, name) !== undefined;
    const now = Date.now();
    const { entry, softenedAt } = isEntry(stored) ? this.#check(stored, now) : NOTHING;
    // It stays until it is replaced, to tell later misses their cause. This request may store nothing.
    const ended = isEntry(stored) && !entry ? stored : undefined;
    const outdated = softenedAt === undefined ? ended : entry;
    const { position: checksum, floor } = this.#log;
    return {
      entry,
      softenedAt,
      ended,
      invalidatedBy: outdated && this.#log.endingTag(outdated.checksum, outdated.tags),
      lacksVariant: vary.length > 0 && !stored,
      vary,
      inheritedVary: inheritedVary(first, checksum.epoch, floor),
      hasRoom,
      checksum,
      now,
    };
  }

  admits(key: Key, vary: readonly string[]): boolean {
    if (!this.#doorkeeper || this.bytes < FULL * this.maxBytes) return true;
    const name = nameOf(key, vary);
    return this.#doorkeeper.knock(name) || this.#lru.has(name);
  }

  save(key: Key, entry: Entry): void {
    const { vary, checksum } = entry;
    const name = nameOf(key, vary);
    const evicted = vary.length > 0 ? this.#variants.evictionFor(key.primary, name) : '';
    if (evicted === undefined) throw tooManyVariants();
    if (evicted) this.#lru.delete(evicted);
    internHeaders(entry);
    if (!this.#lru.set(name, entry).has(name)) {
      const message = `An entry of ${sizeOf(entry, name)} bytes does not fit in the memory store. Raise maxBytes, which is ${this.maxBytes}.`;
      throw new TagstampError('TAGSTAMP_STORE_FAILED', message);
    }
    if (vary.length === 0) return;
    this.#variants.add(key.primary, name);
    this.#lru.set(key.primary, { vary, checksum });
  }

  isCurrent(checksum: Checksum, tags: readonly string[]): boolean {
    return isCurrent(checksum, this.#log.position.epoch, this.#log.latest(tags));
  }

  remove(key: Key, vary: readonly string[]): void {
    this.#lru.delete(nameOf(key, vary));
  }

  removeVariants({ primary }: Key): void {
    for (const name of this.#variants.of(primary)) this.#lru.delete(name);
  }

  recall({ primary }: Key): void {
    this.#log.invalidate([hashOf(primary)], false);
  }

  invalidate(tags: readonly string[], isSoft = false): void {
    this.#log.invalidate(tags, isSoft);
  }

  clear(): void {
    this.#log.clear();
  }

  newsSince(since: Checksum | undefined): News {
    return { position: this.#log.position, changes: since && this.#log.changesSince(since) };
  }

  close(): void {
    this.#lru.clear();
  }

  #check(entry: Entry, now: number): Found {
    const { position } = this.#log;
    if (now >= entry.keptUntil) return NOTHING;
    if (entry.checksum === position) return { entry, softenedAt: undefined };

    const latest = this.#log.latest(entry.tags);
    if (!isValid(entry.checksum, position.epoch, latest.hard)) return NOTHING;
    const found = { entry, softenedAt: softenedAt(entry.checksum, latest, now) };
    // Advance a valid entry's checksum, so that trimming the log expires only idle entries.
    if (found.softenedAt === undefined) entry.checksum = position;
    return found;
  }
}
