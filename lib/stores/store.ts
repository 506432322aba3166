import { TagstampError } from '../errors';
import type { Codings } from '../http/codings';
import type { StaleWindows } from '../http/freshness';
import type { HeaderChanges } from '../http/header-edits';
import type { Conditions } from '../http/validation';
import { MOST_VARIANTS } from '../limits';
import type { Awaitable } from '../node/promises';
import type { Histogram } from '../observability/prometheus';
import { isValid, type Checksum } from './checksum';
import type { Leases } from './lease';
import type { Stamp } from './stamp';

/** The default for the options `maxBytes` and `localBytes`. */
export const DEFAULT_MAX_BYTES = 64 * 2 ** 20;

export const DEFAULT_MAX_TAGS = 100_000;

/** The kinds of place in which a fragment can stand. */
export const ESCAPE_NAMES = ['html', 'url', 'json'] as const;

export type Escape = (typeof ESCAPE_NAMES)[number];

/**
 * Where in a shell's body a fragment goes, in bytes. `args` is JSON. `options` is absent for HTML.
 * A release that knows only HTML refuses a slot with options, and so does not fill it in wrongly.
 */
export type Slot = [offset: number, name: string, args?: string | null, options?: SlotOptions];

type SlotOptions = { escape: Escape };

/** A stored response. Its times are milliseconds on the store's clock. */
export interface Entry extends StaleWindows, HeaderChanges {
  status: number;
  /** A custom reason phrase. */
  statusMessage?: string;
  body: Buffer;
  /** Present if it is a shell with fragments. In order of their offsets. */
  slots?: Slot[];
  /** The kind of value that the body was, in Koa or Fastify. */
  form?: string;
  /** Present where the policy compresses responses of this type. */
  codings?: Codings;
  /** Generated from the body if the response had no `ETag`. */
  etag?: string;
  /** The request headers for revalidation, if the handler supports it. */
  conditions?: Conditions;
  /** The request headers that select this entry among the variants of its key. */
  vary: string[];
  /** Whether the response may be served to requests with credentials. */
  isPublic: boolean;
  /** Present if its rendering copied all request headers, and so may have checked a token. */
  copiedHeaders?: true;
  /** Present if a dry run has found it wrong. It is kept only so that the dry run goes on counting. */
  isMismatched?: true;
  tags: string[];
  /** The route under which the report counts its hits. Older releases do not write it. */
  route?: string;
  /** The `version` of each source that its rendering has read from. */
  sourceVersions?: string[];
  checksum: Checksum;
  /** When its age was 0. */
  bornAt: number;
  /** When it becomes stale. */
  expiresAt: number;
  /** When it can no longer be used, even stale. */
  keptUntil: number;
}

/** Stored under the primary key if responses vary: the request headers that select an entry. */
export interface Variants {
  vary: string[];
  /** That of the latest entry. The first release does not write it. */
  checksum?: Checksum;
}

export interface Key {
  /** Shared by all variants of a response. */
  primary: string;
  /** The key of this request's variant for the given `Vary` names. */
  variant(vary: readonly string[]): string;
  /** Keeps `variant` from changing with the request's headers. Call it before anything asynchronous. */
  snapshotHeaders?(): void;
}

export interface Lookup {
  /** Absent if invalidated or past `keptUntil`. May be stale. */
  entry: Entry | undefined;
  /** True if other variants are stored, and this request's is not, whether valid or invalidated. */
  lacksVariant?: boolean;
  /** When a soft invalidation made it stale, if one did. */
  softenedAt?: number;
  /** In place of `entry`, the one that has been invalidated or is past `keptUntil`, if the store still had it. */
  ended?: Entry;
  /** The tag that has ended that entry or softened this one, if the log tells. */
  invalidatedBy?: string;
  /** The key's `Vary` names, if any. */
  vary: readonly string[];
  /** The same, unless the cache has been cleared since. The key's next entry has them too. */
  inheritedVary: readonly string[];
  /** False if `MOST_VARIANTS` leaves no room for this request's variant. */
  hasRoom: boolean;
  /** The checksum for a rendering that begins now. */
  checksum: Checksum;
  /** The store's time, in milliseconds since 1970. */
  now: number;
}

export interface LogClock {
  /** The tag log's position as this process last saw it. */
  position: Checksum;
  /** The stamp at which that log was made. */
  start: Stamp;
}

/** One invalidation in the tag log. */
export interface Change {
  /** A tag's `logName`, or the hash of a key that was recalled. */
  name: string;
  isSoft: boolean;
}

export interface News {
  position: Checksum;
  /** Absent if the log cannot tell: after `clear()`, a new epoch, or more than `MOST_CHANGES`. */
  changes: Change[] | undefined;
}

/** Beyond this many, it is cheaper to take everything for changed. */
export const MOST_CHANGES = 5000;

/**
 * Holds a cache's entries and tag log. Make one with `memoryStore` or `redisStore`: the members are
 * internal and may change. A failing call throws or rejects within a bounded time.
 */
export interface Store {
  /** @internal The store's capacity, if known. */
  readonly maxBytes?: number;
  /** @internal The size of the entries in this process. */
  readonly bytes?: number;
  /** @internal */
  readonly clock: LogClock;
  /** @internal Present where calls cross a network. */
  readonly latency?: Histogram;
  /** @internal Present where processes share the store. */
  readonly leases?: Leases;
  /** @internal Finds an entry and validates it against the tag log, read after this call starts. */
  lookup(key: Key): Awaitable<Lookup>;
  /** @internal Asks, for a miss, whether its entry would be worth saving. Without this method, all are. */
  admits?(key: Key, vary: readonly string[]): boolean;
  /** @internal Stores for at most `ttl` milliseconds. A late save is safe, as `lookup` validates. */
  save(key: Key, entry: Entry, ttl: number): Awaitable<void>;
  /** @internal Whether none of the tags has been invalidated since the checksum, not even softly. */
  isCurrent(checksum: Checksum, tags: readonly string[]): Awaitable<boolean>;
  /** @internal Removes the entry that `lookup` would find under these `Vary` names. */
  remove(key: Key, vary: readonly string[]): Awaitable<void>;
  /** @internal Removes all variants of a key, whichever `Vary` names they were saved under. */
  removeVariants(key: Key): Awaitable<void>;
  /** @internal Enters a key that was replaced while fresh in the log, so that processes and CDNs drop their copies. */
  recall?(key: Key): Awaitable<void>;
  /** @internal Gives the tags a stamp that is later than every checksum handed out so far. */
  invalidate(tags: readonly string[], isSoft?: boolean): Awaitable<void>;
  /** @internal Invalidates all tags, in constant time. */
  clear(): Awaitable<void>;
  /** @internal What has been invalidated after a position, by any process. */
  newsSince(position: Checksum | undefined): Awaitable<News>;
  /** Releases what the store itself opened. */
  close(): Awaitable<void>;
}

export function nameOf(key: Key, vary: readonly string[]): string {
  return vary.length === 0 ? key.primary : key.variant(vary);
}

export function isEntry(stored: Entry | Variants | undefined): stored is Entry {
  return stored !== undefined && 'body' in stored;
}

const NO_NAMES: readonly string[] = [];

/** `clear()` raises the `floor`, and so lets a key forget the headers that earlier code has read. */
export function inheritedVary(
  stored: Entry | Variants | undefined,
  epoch: number,
  floor: Stamp,
): readonly string[] {
  return stored?.checksum && isValid(stored.checksum, epoch, floor) ? stored.vary : NO_NAMES;
}

/** For when another `save` has taken the key's last variant slot since the lookup. */
export function tooManyVariants(): TagstampError {
  const message = `A response was not saved, because its URL has ${MOST_VARIANTS} variants. Look at its Vary header.`;
  return new TagstampError('TAGSTAMP_STORE_FAILED', message);
}

/** The key of something that has no variants. It must begin with a letter, as no request's key does. */
export function keyOf(name: string): Key {
  return { primary: name, variant: () => name };
}

type Time = 'bornAt' | 'expiresAt' | 'keptUntil';
type ValueField = 'body' | 'etag' | 'tags' | 'sourceVersions' | 'checksum' | Time;

/** An entry that holds no response. The format in Redis has one kind of entry, so it gets an empty head. */
export function valueEntry(fields: Pick<Entry, ValueField>): Entry {
  const windows = { staleWhileRevalidate: 0, staleIfError: 0 };
  return { status: 200, headers: [], vary: [], isPublic: false, ...windows, ...fields };
}
