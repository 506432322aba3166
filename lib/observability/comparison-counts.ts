import type { Sample } from './prometheus';

export type ComparisonResult = 'match' | 'mismatch' | 'inconclusive';

type Mode = 'dry-run' | 'verify';

/** Counts the comparisons of an entry with a new rendering, by mode, strategy and result. */
export class ComparisonCounts {
  readonly #counts: Record<Mode, Map<string, Record<ComparisonResult, number>>> = {
    'dry-run': new Map(),
    verify: new Map(),
  };

  add(mode: Mode, strategy: string, result: ComparisonResult): void {
    const results = this.#counts[mode].get(strategy) ?? { match: 0, mismatch: 0, inconclusive: 0 };
    results[result] += 1;
    this.#counts[mode].set(strategy, results);
  }

  *[Symbol.iterator](): Iterator<Sample> {
    for (const [mode, strategies] of Object.entries(this.#counts)) {
      for (const [strategy, results] of strategies) {
        for (const [result, count] of Object.entries(results)) {
          yield [{ mode, strategy, result }, count];
        }
      }
    }
  }
}
