import type { Scope } from '../../engine/scope';
import type { Source } from '../../engine/source';

/** The open sources that one driver's hooks serve, each with what tracks its reads and what hears of writes. */
export class Subscribers<Reads, Writes> {
  readonly reads = new Map<Source, Reads>();
  readonly writes = new Set<Writes>();

  /** Returns a function that ends the subscription. */
  add(source: Source, reads: Reads, writes: Writes): () => void {
    this.reads.set(source, reads);
    this.writes.add(writes);
    return () => {
      this.reads.delete(source);
      this.writes.delete(writes);
    };
  }

  trackersOf(scope: Scope | undefined): Reads[] {
    return scope?.sources.flatMap((source) => this.reads.get(source) ?? []) ?? [];
  }
}
