import { storage } from '../node/context';
import { performance } from '../node/timers';
import type { Entry } from '../stores/store';
import type { Engine } from './engine';
import type { Source } from './source';
import type { Unfollowed } from './unfollowed';

/** What a scope is for: a response, or a memo's result. */
export interface Taggable {
  addTags(tags: readonly string[]): void;
  skip(): void;
}

/**
 * What one computation has read. Code without a `res` finds it through the async context.
 * A scope that begins within another passes all that it learns up to that one.
 */
export class Scope {
  /** By `performance.now()`. All that the computation reads must be at least this new. */
  beganAt = performance.now();
  /** Those that tag what it reads. */
  sources: readonly Source[];
  /** The versions of the sources that it has read from. */
  readonly sourceVersions = new Set<string>();
  /** When the first of the things that it has read expires, on the store's clock. */
  expiresAt = Infinity;
  /** The same on this process's clock. */
  deadline = Infinity;
  /** `auto` under `ttl: 'auto'`. An `arrival` is what comes before a cache with that, and is not stored itself. */
  mode: 'fixed' | 'auto' | 'arrival' = 'fixed';
  /** Present if this scope, or one around it, is not `fixed`. These go up only by `passUnfollowed`. */
  unfollowed: Set<Unfollowed> | undefined;
  #untracked: string | undefined;
  /** By explanation. */
  #reports: Map<string, () => void> | undefined;
  /** Dropped at the end, since a timer or a socket that the computation has made keeps this object alive. */
  #owner: Taggable | undefined;
  #engine: Engine;
  #parent: Scope | undefined;

  /** The innermost scope of this async context that has not ended. */
  static current(): Scope | undefined {
    const context = storage.getStore() as Scope | Aside | undefined;
    let scope = context instanceof Aside ? context.scope : context;
    while (scope && !scope.#owner) scope = scope.#parent;
    return scope;
  }

  /** The current scope, if its lifetime or that of one around it follows from all its traffic. */
  static watched(): Scope | undefined {
    const scope = Scope.current();
    return scope?.unfollowed && scope.mode !== 'arrival' ? scope : undefined;
  }

  constructor(owner: Taggable, engine: Engine, parent: Scope | undefined) {
    this.#owner = owner;
    this.#engine = engine;
    this.sources = engine.sources;
    this.#parent = parent;
    if (parent?.unfollowed) this.unfollowed = new Set();
    if (parent && !parent.#canFollow(engine)) parent.skip();
  }

  setMode(mode: 'auto' | 'arrival', sources = this.sources): void {
    [this.mode, this.sources] = [mode, sources];
    this.unfollowed ??= new Set();
  }

  /** Another cache stores the result, so its sources decide, from the time of its own lookup. */
  handOver(engine: Engine): void {
    [this.#engine, this.mode] = [engine, 'fixed'];
    this.#forgetTraffic();
    if (engine.sources === this.sources || engine.sources.length === 0) return;
    this.sources = engine.sources;
    this.beganAt = performance.now();
  }

  /** Takes on what an `arrival` has read, and what it will yet read. The caller adds its tags so far. */
  adopt(arrival: Scope): void {
    arrival.#forgetTraffic();
    for (const version of arrival.sourceVersions) this.addTags([], version);
    for (const read of arrival.unfollowed ?? []) this.unfollowed?.add(read);
    for (const [why, report] of arrival.#reports ?? []) this.markAsUntracked(why, report);
    if (arrival.#untracked) this.markAsUntracked(arrival.#untracked);
    this.freshUntil(arrival.expiresAt, arrival.deadline);
    [arrival.#parent, arrival.unfollowed] = [this, this.unfollowed];
  }

  /** Why a source cannot tell all that the result depends on. */
  get untracked(): string | undefined {
    let known: string | undefined;
    for (const source of this.sources) known ??= source.blindSpotSince(this.beganAt);
    known ??= this.#untracked;
    if (known !== undefined || this.mode !== 'fixed' || !this.unfollowed) return known;
    const read = [...this.unfollowed].find(({ needsAuto }) => needsAuto);
    return read && `The handler ${read.deed}.`;
  }

  run<Result>(work: () => Result): Result {
    return storage.run(this, work);
  }

  addTags(tags: readonly string[], sourceVersion?: string): void {
    this.#owner?.addTags(tags);
    if (sourceVersion !== undefined) this.sourceVersions.add(sourceVersion);
    this.#parent?.addTags(tags, sourceVersion);
  }

  freshUntil(expiresAt: number, deadline = Infinity): void {
    this.expiresAt = Math.min(this.expiresAt, expiresAt);
    this.deadline = Math.min(this.deadline, deadline);
    this.#parent?.freshUntil(expiresAt, deadline);
  }

  /** The earlier of `expiresAt` and `deadline`, given the store's time now. */
  expiry(now: number): number {
    return Math.min(this.expiresAt, now + this.deadline - Date.now());
  }

  /** For an answer that the computation may give up on. Returns the function to call when it has come. */
  expect(what: string): () => void {
    const reads = this.mode === 'arrival' ? undefined : this.unfollowed;
    if (!reads) return noop;
    const remedy = 'If nothing waits for it, start it in cache.ignore().';
    const deed = `ended while ${what}`;
    const read: Unfollowed = { kind: 'unfinished', deed, remedy, isPending: true };
    reads.add(read);
    return () => reads.delete(read);
  }

  /** Call it if the result is not stored, and so has no lifetime that would stand for these reads. */
  passUnfollowed(reads: Iterable<Unfollowed> = this.unfollowed ?? []): void {
    const parent = this.#parent;
    for (const read of reads) {
      if (parent?.unfollowed) parent.unfollowed.add({ ...read, isInherited: true });
      else if (read.needsAuto) parent?.markAsUntracked(`The handler ${read.deed}.`);
    }
  }

  /** The computation has used an entry, and so depends on all that the entry does. */
  use(engine: Engine, { tags, sourceVersions = [], expiresAt }: Entry): void {
    if (!this.#canFollow(engine)) return this.skip();
    this.addTags(tags);
    for (const version of sourceVersions) this.addTags([], version);
    this.freshUntil(expiresAt);
  }

  skip(): void {
    this.#owner?.skip();
    this.#parent?.skip();
  }

  /**
   * Keeps the result from being stored. The explanation must hold none of the user's data. `report` is
   * called if the result would otherwise have been stored.
   */
  markAsUntracked(explanation: string, report?: () => void): void {
    this.#untracked ??= explanation;
    if (report) (this.#reports ??= new Map()).set(explanation, report);
    this.#parent?.markAsUntracked(explanation, report);
  }

  /** Call it if nothing else has kept the result from being stored. */
  reportUntracked(): void {
    for (const report of this.#reports?.values() ?? []) report();
  }

  /** What is read from now on cannot have shaped the result. */
  end(): void {
    this.#owner = undefined;
  }

  /** Traffic from before a cache middleware, such as a session's lookup, is repeated on every hit. */
  #forgetTraffic(): void {
    for (const read of this.unfollowed ?? [])
      if (read.kind !== 'sql') this.unfollowed?.delete(read);
  }

  /** Another cache's tags mean something here only in the same log, and without a source or a lag. */
  #canFollow(other: Engine): boolean {
    const { store, lag } = this.#engine;
    const hasSources = this.sources.length + other.sources.length > 0;
    return other === this.#engine || (other.store === store && other.lag === lag && !hasSources);
  }
}

const noop = (): void => undefined;

/** A context that is no scope itself: that of a connection's events, or of `cache.ignore()`. */
export class Aside {
  /** True once code in this context has read something, which only `scope` has heard of. */
  hasReads = false;

  constructor(
    /** The scope that stays current. */
    readonly scope: Scope | undefined,
    /** Tells a scope that it has been given something from that connection. */
    readonly touch?: (scope: Scope) => void,
  ) {}

  /** Call it for each read. A driver's callback runs in its connection's context, and not in its caller's. */
  static noteRead(): void {
    const context = storage.getStore();
    if (context instanceof Aside) context.#noteRead();
  }

  #noteRead(): void {
    this.hasReads = true;
  }
}

export const IGNORED = new Aside(undefined);

/** When a source last saw a read that belonged to no scope, by `performance.now()`. */
export let strayReadAt = -Infinity;

export function noteStrayRead(): void {
  if (storage.getStore() !== IGNORED) strayReadAt = performance.now();
}

/** Makes a callback run in the current scope, or in none, whoever calls it. */
export function bindToScope<Args extends unknown[], Result>(
  callback: (...args: Args) => Result,
): (...args: Args) => Result {
  const scope = Scope.current();
  return function (this: unknown, ...args) {
    return storage.run(scope, () => callback.apply(this, args));
  };
}

/** The same for an object's method, such as `emit`, if there is a scope. */
export function bindMethod(object: object, name: string): void {
  const method: unknown = Reflect.get(object, name);
  if (typeof method !== 'function' || !Scope.current()) return;
  Reflect.set(object, name, bindToScope(method as () => unknown));
}
