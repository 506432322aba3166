import type { Scope } from '../../../engine/scope';
import { addQueryTags } from '../../shared/verdicts';
import type { RawRows } from '../hooks/results';
import type { Session } from '../hooks/session';
import { valueOf, type Values } from '../sql/statement';
import { sqlOf } from './lookup';
import { canLookUp, coarsened, readsOf, tagsOf, usesResult, withLookedUp, type Plan } from './plan';
import type { ReadPlan } from './read-plan';

/** The tags that one run of a statement gives a scope. */
export class QueryTags {
  #reads: ReadPlan[];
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

  /** True if the tags are finer once the statement has run. */
  get usesResult(): boolean {
    return this.#reads.some((read) => usesResult(read) || read.lookup);
  }

  /** Call it just before the statement is sent, and not in a transaction, which a failure would abort. */
  lookUp(session: Session): void {
    const asked = this.#reads.filter((read) => canLookUp(read, this.#values));
    const lookups = asked.flatMap(({ lookup }) => lookup ?? []);
    if (lookups.length === 0) return;
    const given = lookups.map(({ from }) => valueOf(from.operand, this.#values));
    session.query(sqlOf(lookups), given, (row) => {
      this.#reads = this.#reads.flatMap((read) => {
        const value = row?.[asked.indexOf(read)];
        return value === undefined ? read : withLookedUp(read, value);
      });
    });
  }

  add(rows?: RawRows): void {
    const reads = this.#reads;
    addQueryTags(this.scope, (isCoarse) =>
      tagsOf(isCoarse ? reads.map(coarsened) : reads, this.#values, rows),
    );
  }
}
