import type { Scope } from '../../../engine/scope';
import { addQueryTags } from '../../shared/verdicts';
import type { RawRows } from '../hooks/results';
import type { Values } from '../sql/statement';
import { coarsened, readsOf, tagsOf, usesResult, type Plan } from './plan';
import type { ReadPlan } from './read-plan';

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
    const reads = this.#reads;
    addQueryTags(this.scope, (isCoarse) =>
      tagsOf(isCoarse ? reads.map(coarsened) : reads, this.#values, rows),
    );
  }
}
