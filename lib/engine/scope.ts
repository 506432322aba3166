import { AsyncLocalStorage } from 'node:async_hooks';
import { performance } from '../node/timers';
import type { Entry } from '../stores/store';
import type { Engine } from './engine';
import type { Source } from './source';

/** It costs nothing until the first scope runs in it. */
const storage = new AsyncLocalStorage<Scope | undefined>();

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
  #untracked: string | undefined;
  /** By explanation. */
  #reports: Map<string, () => void> | undefined;
  /** Dropped at the end, since a timer or a socket that the computation has made keeps this object alive. */
  #owner: Taggable | undefined;
  #engine: Engine;
  readonly #parent: Scope | undefined;

  /** The innermost scope of this async context that has not ended. */
  static current(): Scope | undefined {
    let scope = storage.getStore();
    while (scope && !scope.#owner) scope = scope.#parent;
    return scope;
  }

  constructor(owner: Taggable, engine: Engine, parent: Scope | undefined) {
    this.#owner = owner;
    this.#engine = engine;
    this.sources = engine.sources;
    this.#parent = parent;
    if (parent && !parent.#canFollow(engine)) parent.skip();
  }

  /** Another cache stores the result, so its sources decide, from the time of its own lookup. */
  handOver(engine: Engine): void {
    this.#engine = engine;
    if (engine.sources === this.sources || engine.sources.length === 0) return;
    this.sources = engine.sources;
    this.beganAt = performance.now();
  }

  /** Why a source cannot tell all that the result depends on. */
  get untracked(): string | undefined {
    return this.sources.find((source) => source.blindSpot)?.blindSpot ?? this.#untracked;
  }

  run<Result>(work: () => Result): Result {
    return storage.run(this, work);
  }

  addTags(tags: readonly string[], sourceVersion?: string): void {
    this.#owner?.addTags(tags);
    if (sourceVersion !== undefined) this.sourceVersions.add(sourceVersion);
    this.#parent?.addTags(tags, sourceVersion);
  }

  freshUntil(time: number): void {
    this.expiresAt = Math.min(this.expiresAt, time);
    this.#parent?.freshUntil(time);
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

  /** Another cache's tags mean something here only in the same log, and without a source or a lag. */
  #canFollow(other: Engine): boolean {
    const { store, lag } = this.#engine;
    const hasSources = this.sources.length + other.sources.length > 0;
    return other === this.#engine || (other.store === store && other.lag === lag && !hasSources);
  }
}

export function outsideScope<Result>(work: () => Result): Result {
  return storage.getStore() ? storage.run(undefined, work) : work();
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
