import { TagstampError } from '../errors';
import type { Codings } from '../http/codings';
import type { StaleWindows } from '../http/freshness';
import type { HeaderChanges } from '../http/header-edits';
import type { Conditions } from '../http/validation';
import type { Histogram } from '../observability/histogram';
import { MOST_VARIANTS } from '../limits';
import type { Checksum } from './checksum';
import type { Leases } from './lease';

/** A store answers at once where it can, so that a hit from memory waits for no promise. */
export type Awaitable<T> = T | Promise<T>;

/** How much of a process's memory a store uses for entries unless it is told otherwise. */
export const DEFAULT_MAX_BYTES = 64 * 2 ** 20;

/** How many invalidated tags a log remembers unless it is told otherwise. */
export const DEFAULT_MAX_TAGS = 100_000;

/** A stored response. Its times are milliseconds on the store's clock. */
export interface Entry extends StaleWindows, HeaderChanges {
  status: number;
  /** Present where the handler chose a reason phrase. */
  statusMessage?: string;
  body: Buffer;
  /** Present where the handler left the body as a value, as in Koa: what kind of value it was. */
  form?: string;
  /** Present where the policy compresses responses of this type. */
  codings?: Codings;
  /** Made from the body, where the response had no tag. */
  etag?: string;
  /** Present where the handler can confirm the entry with a 304. */
  conditions?: Conditions;
  /** The request headers that select this entry among the variants of its key. */
  vary: string[];
  /** Whether the response said that requests with credentials may have it. */
  isPublic: boolean;
  tags: string[];
  checksum: Checksum;
  /** When its age was 0. */
  bornAt: number;
  /** When it becomes stale. */
  expiresAt: number;
  /** When it is of no more use, even stale. */
  keptUntil: number;
}

/** What the key itself holds where responses vary: the request headers that tell them apart. */
export interface Variants {
  vary: string[];
}

export interface Key {
  /** What all the variants of a response have in common. */
  primary: string;
  /** The key of this request's variant, among those that vary on the given headers. */
  variant(vary: readonly string[]): string;
}

export interface Lookup {
  /** Present only if it is valid and still kept. It may be stale. */
  entry: Entry | undefined;
  /** When a soft invalidation made it stale, if one did. */
  softenedAt: number | undefined;
  /** The request headers that tell the key's variants apart, if it has any. */
  vary: readonly string[];
  /** False where the key has so many variants that this request's could not be saved. */
  hasRoom: boolean;
  /** The checksum for a rendering that begins now. */
  checksum: Checksum;
  /** The store's time, in milliseconds since 1970. */
  now: number;
}

/**
 * Where a cache keeps its entries and its tag log. Make one with `memoryStore` or `redisStore`:
 * the members are for the cache alone, and may change. A call that fails throws or rejects, within
 * a bounded time.
 */
export interface Store {
  /** @internal The most that the store can hold, where it knows. */
  readonly maxBytes?: number;
  /** @internal What the entries in this process count for. */
  readonly bytes?: number;
  /** @internal Present where calls cross a network. */
  readonly latency?: Histogram;
  /** @internal Present where processes share the store. */
  readonly leases?: Leases;
  /** @internal Finds an entry, and checks it against a reading of the log that is made after this call. */
  lookup(key: Key): Awaitable<Lookup>;
  /** @internal The same, but it may give no answer where the entry would have to be fetched. */
  lookupLocal(key: Key): Awaitable<Lookup | undefined>;
  /** @internal Keeps an entry for at most `ttl` milliseconds. It may arrive late: `lookup` does the checks. */
  save(key: Key, entry: Entry, ttl: number): Awaitable<void>;
  /** @internal Whether none of the tags has been invalidated since the checksum, not even softly. */
  isCurrent(checksum: Checksum, tags: readonly string[]): Awaitable<boolean>;
  /** @internal Removes the entry that `lookup` would find under these `Vary` names. */
  remove(key: Key, vary: readonly string[]): Awaitable<void>;
  /** @internal Present where processes keep copies: has them drop a key's, since it was replaced while fresh. */
  recall?(key: Key): Awaitable<void>;
  /** @internal Gives the tags a stamp that is later than every checksum handed out so far. */
  invalidate(tags: readonly string[], isSoft?: boolean): Awaitable<void>;
  /** @internal Invalidates all tags, in constant time. */
  clear(): Awaitable<void>;
  /** Releases what the store itself opened. */
  close(): Awaitable<void>;
}

/** The name under which a request's entry is held. */
export function nameOf(key: Key, vary: readonly string[]): string {
  return vary.length === 0 ? key.primary : key.variant(vary);
}

export function isEntry(held: Entry | Variants | undefined): held is Entry {
  return held !== undefined && 'body' in held;
}

/** For a `save` that has lost the key's last place to another since its lookup. */
export function tooManyVariants(): TagstampError {
  const message = `A response was not saved, because its URL has ${MOST_VARIANTS} variants. Look at its Vary header.`;
  return new TagstampError('TAGSTAMP_STORE_FAILED', message);
}
