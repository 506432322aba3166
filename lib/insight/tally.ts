export type Outcome = 'hit' | 'miss' | 'bypass';

type ByReason = Map<string, { count: number }>;

/** Counts requests by strategy, outcome and reason. The configuration bounds all three. */
export class Tally {
  readonly #byStrategy = new Map<string | undefined, Record<Outcome, ByReason>>();

  add(strategy: string | undefined, outcome: Outcome, reason: string): void {
    let outcomes = this.#byStrategy.get(strategy);
    if (!outcomes) {
      outcomes = { hit: new Map(), miss: new Map(), bypass: new Map() };
      this.#byStrategy.set(strategy, outcomes);
    }
    const cell = outcomes[outcome].get(reason);
    if (cell) cell.count += 1;
    else outcomes[outcome].set(reason, { count: 1 });
  }

  *[Symbol.iterator](): Iterator<[labels: Record<string, string>, count: number]> {
    for (const [strategy = '', outcomes] of this.#byStrategy) {
      for (const [outcome, reasons] of Object.entries(outcomes)) {
        for (const [reason, { count }] of reasons) yield [{ outcome, strategy, reason }, count];
      }
    }
  }
}
