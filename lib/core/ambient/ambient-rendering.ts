import { AsyncLocalStorage } from 'node:async_hooks';
import { performance } from '../../node/timers';
import type { Source, TrackedRendering } from '../../sources/source';

/** It costs nothing until the first rendering runs in it. */
const storage = new AsyncLocalStorage<AmbientRendering | undefined>();

interface Taggable {
  addTags(tags: readonly string[]): void;
  skip(): void;
}

/** A rendering as code without a `res` finds it: through the async context. */
export class AmbientRendering implements TrackedRendering {
  beganAt = performance.now();
  /** The versions of the sources that it has read from. */
  readonly sourceVersions = new Set<string>();
  #untracked: string | undefined;
  /** By explanation. */
  #reports: Map<string, () => void> | undefined;
  /** Dropped at the end, since a timer or a socket that the handler has made keeps this object alive. */
  #response: Taggable | undefined;

  /** The rendering of this async context, unless it has ended. */
  static current(): AmbientRendering | undefined {
    const rendering = storage.getStore();
    return rendering && rendering.#response ? rendering : undefined;
  }

  constructor(
    response: Taggable,
    public sources: readonly Source[],
  ) {
    this.#response = response;
  }

  /** An inner cache stores the response, so its sources decide, from the time of its own lookup. */
  handOver(sources: readonly Source[]): void {
    if (sources === this.sources || sources.length === 0) return;
    this.sources = sources;
    this.beganAt = performance.now();
  }

  /** Why a source cannot tell all that the response depends on. */
  get untracked(): string | undefined {
    return this.sources.find((source) => source.blindSpot)?.blindSpot ?? this.#untracked;
  }

  run<Result>(work: () => Result): Result {
    return storage.run(this, work);
  }

  addTags(tags: readonly string[], sourceVersion?: string): void {
    this.#response?.addTags(tags);
    if (sourceVersion !== undefined) this.sourceVersions.add(sourceVersion);
  }

  skip(): void {
    this.#response?.skip();
  }

  markAsUntracked(explanation: string, report?: () => void): void {
    this.#untracked ??= explanation;
    if (report) (this.#reports ??= new Map()).set(explanation, report);
  }

  /** Call it if nothing else has kept the response from being stored. */
  reportUntracked(): void {
    for (const report of this.#reports?.values() ?? []) report();
  }

  /** What the handler reads from now on cannot have shaped the response. */
  end(): void {
    this.#response = undefined;
  }
}

export function outsideRendering<Result>(work: () => Result): Result {
  return storage.getStore() ? storage.run(undefined, work) : work();
}

/** Makes a callback run in the current rendering, or in none, whoever calls it. */
export function bindToRendering<Args extends unknown[], Result>(
  callback: (...args: Args) => Result,
): (...args: Args) => Result {
  const rendering = AmbientRendering.current();
  return function (this: unknown, ...args) {
    return storage.run(rendering, () => callback.apply(this, args));
  };
}

/** The same for an object's method, such as `emit`, if there is a rendering. */
export function bindMethod(object: object, name: string): void {
  const method: unknown = Reflect.get(object, name);
  if (typeof method !== 'function' || !AmbientRendering.current()) return;
  Reflect.set(object, name, bindToRendering(method as () => unknown));
}
