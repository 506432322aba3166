import type { Scope } from '../../../engine/scope';
import type { RawRows } from '../hooks/results';
import type { Values } from '../sql/statement';
import { coarsened, readsOf, tagsOf, usesResult, type Plan } from './plan';
import type { ReadPlan } from './read-plan';

/** A page with more tags gets coarse ones for its further queries. Each has to be checked on a hit. */
const MOST_TAGS = 2000;

const counts = new WeakMap<Scope, number>();

/** The tags that one run of a statement gives a scope. */
export class QueryTags {
  readonly #reads: ReadPlan[];
  /** A copy, since the application may change its list before the result comes. */
  readonly #values: Values;

  constructor(
    readonly scope: Scope,
    readonly plan: Plan,
    { literals, parameters }: Values,
  ) {
    const copy = parameters.map((it) => (Array.isArray(it) ? [...(it as unknown[])] : it));
    this.#values = { literals, parameters: copy };
    this.#reads = readsOf(plan, this.#values);
  }

  get usesResult(): boolean {
    return this.#reads.some(usesResult);
  }

  add(rows?: RawRows): void {
    const { scope } = this;
    const count = counts.get(scope) ?? 0;
    const tags = tagsOf(
      count < MOST_TAGS ? this.#reads : this.#reads.map(coarsened),
      this.#values,
      rows,
    );
    counts.set(scope, count + tags.length);
    scope.addTags(tags);
  }
}
