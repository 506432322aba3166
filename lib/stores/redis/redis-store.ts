import type { Histogram } from '../../observability/prometheus';
import { endingTag, isCurrent, isValid, softenedAt, type Checksum } from '../checksum';
import { hashOf, logName } from '../hash';
import { inheritedVary, isEntry, nameOf } from '../store';
import type { Entry, Key, LogClock, Lookup, News, Store } from '../store';
import { parseAddress } from './clients/address';
import { adaptClient, openClient } from './clients/open';
import { Connection } from './connection/connection';
import { Entries } from './entries';
import { Keyspace } from './keyspace';
import { RedisLeases } from './leases';
import { LocalCopies, type LocalCopy } from './local-copies';
import { checkRedisOptions, type RedisSettings, type RedisStoreOptions } from './options';
import { RedisLog } from './tag-log/log';
import { Readings } from './tag-log/readings';

// Just enough of each kind of client to exclude other things. They are not imported, so that the types
// work with any one of the packages, in any version.

interface IoredisClient {
  getBuffer(key: string): Promise<Buffer | null>;
}

interface NodeRedisClient {
  readonly isOpen: boolean;
  evalSha(...args: never[]): unknown;
}

/**
 * A store that processes share. It takes a `redis://`, `rediss://` or `unix://` URL, or a client of
 * ioredis, iovalkey or node-redis.
 */
export function redisStore(
  urlOrClient: string | IoredisClient | NodeRedisClient | undefined,
  options: RedisStoreOptions = {},
): Store {
  const settings = checkRedisOptions(options);
  const { timeout, detectRollback } = settings;
  const address = typeof urlOrClient === 'string' && parseAddress("redisStore's URL", urlOrClient);
  const source = address ? () => openClient(address, detectRollback) : adaptClient(urlOrClient);
  return new RedisStore(new Connection(source, timeout), settings);
}

/** A single array, so that concurrent misses share a `Readings.of` call. */
const NO_TAGS: readonly string[] = [];

/** @internal */
export class RedisStore implements Store {
  readonly latency: Histogram;
  readonly #copies: LocalCopies | undefined;
  readonly #entries: Entries;
  readonly #leases: RedisLeases;
  readonly #log: RedisLog;
  readonly #readings: Readings;

  constructor(connection: Connection, settings: RedisSettings) {
    const { prefix, localBytes } = settings;
    const keyspace = new Keyspace(connection, prefix);
    this.latency = connection.latency;
    this.#copies = localBytes > 0 ? new LocalCopies(localBytes) : undefined;
    this.#entries = new Entries(keyspace);
    this.#leases = new RedisLeases(keyspace);
    this.#log = new RedisLog(connection, settings);
    this.#readings = new Readings(this.#log);
  }

  /** A getter, so that inspecting a store does not reach the client and its password. */
  get leases(): RedisLeases {
    return this.#leases;
  }

  get bytes(): number {
    return this.#copies?.bytes ?? 0;
  }

  get clock(): LogClock {
    return this.#log.clock;
  }

  lookup(key: Key): Promise<Lookup> {
    const copy = this.#copies?.get(key);
    if (!copy) return this.#fetch(key);
    const updated = this.#readings.updateMirror();
    return updated.then((now) => this.#confirm(key, copy, now) ?? this.#fetch(key, copy.entry));
  }

  async save(key: Key, entry: Entry, ttl: number): Promise<void> {
    this.#copies?.delete(key.primary);
    await this.#entries.set(key, entry, ttl);
    this.#copy(key, entry, entry.checksum);
  }

  async isCurrent(checksum: Checksum, tags: readonly string[]): Promise<boolean> {
    const reading = await this.#readings.of(tags, checksum.stamp);
    return isCurrent(checksum, reading.checksum.epoch, reading.latest);
  }

  remove(key: Key, vary: readonly string[]): Promise<void> {
    this.#copies?.delete(nameOf(key, vary));
    return this.#entries.remove(nameOf(key, vary));
  }

  /** Local copies of the variants last until `recall`. */
  removeVariants(key: Key): Promise<void> {
    return this.#entries.removeVariants(key);
  }

  recall(key: Key): Promise<void> {
    return this.#log.write([`copy:${hashOf(key.primary)}`]);
  }

  invalidate(tags: readonly string[], isSoft = false): Promise<void> {
    return this.#log.write(tags.map((tag) => `${isSoft ? 'soft' : 'tag'}:${logName(tag)}`));
  }

  clear(): Promise<void> {
    return this.#log.write('all');
  }

  async newsSince(since: Checksum = { epoch: 0, stamp: 0 }): Promise<News> {
    const { checksum, floor, changes } = await this.#readings.changesSince(since);
    const known = floor > since.stamp ? undefined : changes;
    return {
      position: checksum,
      changes: known?.map(({ name, kind }) => ({ name, isSoft: kind === 'soft' })),
    };
  }

  async close(): Promise<void> {
    await this.#log.close();
    this.#copies?.clear();
  }

  /** Drops a stale or possibly invalidated copy, so that `lookup` fetches from Redis. */
  #confirm(key: Key, copy: LocalCopy, now: number): Lookup | undefined {
    const { mirror } = this.#readings;
    const { entry } = copy;
    if (now >= entry.expiresAt || !mirror.isUntouched(copy.names, copy.checked)) {
      this.#copies?.delete(nameOf(key, entry.vary));
      return undefined;
    }
    const checksum = (copy.checked = mirror.position);
    const { vary } = entry;
    return { entry, vary, inheritedVary: vary, hasRoom: true, checksum, now };
  }

  /** `copied` is the local copy that has just been dropped. It outlasts an entry that Redis has expired. */
  async #fetch(key: Key, copied?: Entry): Promise<Lookup> {
    this.#log.requireHealthy();
    key.snapshotHeaders?.();
    const before = this.#log.seen;
    const first = await this.#entries.get(key.primary);
    const vary = first && !isEntry(first) ? first.vary : [];
    const stored = vary.length > 0 ? await this.#entries.get(key.variant(vary)) : first;
    const found = isEntry(stored) ? stored : undefined;

    const [{ checksum, now, latest, floor, news }, hasRoom] = await Promise.all([
      this.#readings.of(found?.tags ?? NO_TAGS, found?.checksum.stamp ?? 0),
      found !== undefined || vary.length === 0 || this.#entries.hasRoom(key, vary),
    ]);
    const isUsable =
      found && now < found.keptUntil && isValid(found.checksum, checksum.epoch, latest.hard);
    const entry = isUsable ? found : undefined;
    const softened = entry && softenedAt(entry.checksum, latest, now);
    if (entry && softened === undefined && now < entry.expiresAt) {
      // Use the position from before the fetch, so that a concurrent `recall` drops this copy.
      this.#copy(key, entry, before.epoch === checksum.epoch ? before : checksum);
    }
    const expired = copied && now >= copied.keptUntil ? copied : undefined;
    const outdated = entry && softened === undefined ? undefined : found;
    const log = { epoch: checksum.epoch, floor };
    return {
      entry,
      ended: entry ? undefined : (found ?? expired),
      invalidatedBy: outdated && endingTag(outdated.checksum, log, news),
      lacksVariant: vary.length > 0 && !found,
      softenedAt: softened,
      vary,
      inheritedVary: inheritedVary(first, checksum.epoch, floor),
      hasRoom,
      checksum,
      now,
    };
  }

  #copy(key: Key, entry: Entry, checked: Checksum): void {
    this.#copies?.set(key, entry, checked);
    this.#readings.mirror.start(checked);
  }
}
