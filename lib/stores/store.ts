import type { HeaderEdit } from '../http/header-edits';
import type { Checksum } from './checksum';

/** A store answers at once where it can, so that a hit from memory waits for no promise. */
export type Awaitable<T> = T | Promise<T>;

/** How many invalidated tags a log remembers unless it is told otherwise. */
export const DEFAULT_MAX_TAGS = 100_000;

/** A stored response. Its times are milliseconds on the store's clock. */
export interface Entry {
  status: number;
  /** Present where the handler chose a reason phrase. */
  statusMessage?: string;
  headers: HeaderEdit[];
  body: Buffer;
  /** The request headers that select this entry among the variants of its key. */
  vary: string[];
  /** Whether the response said that requests with credentials may have it. */
  isPublic: boolean;
  tags: string[];
  checksum: Checksum;
  /** When its age was 0. */
  bornAt: number;
  expiresAt: number;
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
  /** Present only if it is valid and has not expired. */
  entry: Entry | undefined;
  /** Whether the key has variants, though perhaps not this request's. */
  hasVariants: boolean;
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
  /** The most that the store can hold, where it knows. */
  readonly maxBytes?: number;
  /** Finds an entry, and checks it against a reading of the log that is made after this call. */
  lookup(key: Key): Awaitable<Lookup>;
  /** Keeps an entry for at most `ttl` milliseconds. It may arrive late: `lookup` does the checks. */
  save(key: Key, entry: Entry, ttl: number): Awaitable<void>;
  /** Gives the tags a stamp that is later than every checksum handed out so far. */
  invalidate(tags: readonly string[]): Awaitable<void>;
  /** Does the same for all tags, in constant time. */
  clear(): Awaitable<void>;
  /** Releases what the store itself opened. */
  close(): Awaitable<void>;
}

export function isEntry(held: Entry | Variants | undefined): held is Entry {
  return held !== undefined && 'body' in held;
}
