export type Outcome = 'hit' | 'miss' | 'bypass';

export interface Counter {
  count: number;
}

type ByReason = Map<string, Counter>;

/** Counts requests by strategy, outcome and reason. The configuration bounds all three. */
export class RequestCounts {
  readonly #byStrategy = new Map<string | undefined, Record<Outcome, ByReason>>();

  counter(strategy: string | undefined, outcome: Outcome, reason: string): Counter {
    let outcomes = this.#byStrategy.get(strategy);
    if (!outcomes) {
      outcomes = { hit: new Map(), miss: new Map(), bypass: new Map() };
      this.#byStrategy.set(strategy, outcomes);
    }
    let counter = outcomes[outcome].get(reason);
    if (!counter) outcomes[outcome].set(reason, (counter = { count: 0 }));
    return counter;
  }

  total(outcome: Outcome): number {
    let total = 0;
    for (const outcomes of this.#byStrategy.values()) {
      for (const { count } of outcomes[outcome].values()) total += count;
    }
    return total;
  }

  *[Symbol.iterator](): Iterator<[labels: Record<string, string>, count: number]> {
    for (const [strategy = '', outcomes] of this.#byStrategy) {
      for (const [outcome, reasons] of Object.entries(outcomes)) {
        for (const [reason, { count }] of reasons) yield [{ outcome, strategy, reason }, count];
      }
    }
  }
}
