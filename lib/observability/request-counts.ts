export type Outcome = 'hit' | 'miss' | 'bypass';

/** Counts requests by strategy, outcome and reason. The configuration bounds all three. */
export class RequestCounts {
  readonly #byStrategy = new Map<string | undefined, Record<Outcome, Map<string, number>>>();

  add(strategy: string | undefined, outcome: Outcome, reason: string): void {
    let outcomes = this.#byStrategy.get(strategy);
    if (!outcomes) {
      outcomes = { hit: new Map(), miss: new Map(), bypass: new Map() };
      this.#byStrategy.set(strategy, outcomes);
    }
    outcomes[outcome].set(reason, (outcomes[outcome].get(reason) ?? 0) + 1);
  }

  total(outcome: Outcome): number {
    let total = 0;
    for (const outcomes of this.#byStrategy.values()) {
      for (const count of outcomes[outcome].values()) total += count;
    }
    return total;
  }

  *[Symbol.iterator](): Iterator<[labels: Record<string, string>, count: number]> {
    for (const [strategy = '', outcomes] of this.#byStrategy) {
      for (const [outcome, reasons] of Object.entries(outcomes)) {
        for (const [reason, count] of reasons) yield [{ outcome, strategy, reason }, count];
      }
    }
  }
}
