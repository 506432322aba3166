import { Arrival, unseenReads } from '../../auto/arrival';
import { noteWakeUp } from '../../auto/connections/wake-ups';
import { Lifetime, type Subject, type Verdict } from '../../auto/lifetime';
import type { Scope } from '../../engine/scope';
import { tagsIn } from '../../http/headers/tags';
import { performance } from '../../node/timers';
import { isAsRecentAs, type Checksum } from '../../stores/checksum';
import type { Entry } from '../../stores/store';
import type { LookupResult } from '../lookup-result';
import type { Head } from './head-recorder';

/** A rendering's lifetime under `ttl: 'auto'`. Make it before the handler runs. */
export class AutoLifetime {
  /** The latest result of `judge`. */
  verdict: Verdict | undefined;
  #subject: Subject | undefined;
  readonly #lifetime: Lifetime;
  readonly #arrival: Arrival | undefined;

  constructor(
    readonly lookup: LookupResult,
    readonly scope: Scope,
  ) {
    const { context, policy } = lookup;
    const { cache, res, state } = context;
    const { fallbackTtl } = policy.choice.rules;
    this.#lifetime = new Lifetime(cache.auto, scope, fallbackTtl, policy.partition !== undefined);
    const arrival = (this.#arrival = Arrival.of(res));
    arrival?.passTo(scope, cache);
    const isSeen = cache.sources.length === 0 || (arrival && state.scopeOnEntry === arrival.scope);
    const unseen = !isSeen && unseenReads(arrival, state.scopeOnEntry);
    if (unseen) scope.unfollowed?.add(unseen);
  }

  /** Call it when the handler gives a part of its body. */
  writing(isLast: boolean): void {
    noteWakeUp(this.scope);
    if (isLast) this.#lifetime.close();
  }

  close(): void {
    this.#lifetime.close();
  }

  /** `revalidated` is the entry that the handler's 304 has confirmed, perhaps before it has read much. */
  judge(head: Head, revalidated: Entry | undefined): Verdict {
    const verdict = this.#lifetime.judge((this.#subject = this.#subjectOf(head)));
    const earlier = revalidated ? revalidated.expiresAt - revalidated.bornAt : Infinity;
    return (this.verdict = { ...verdict, ttl: Math.min(verdict.ttl, earlier) });
  }

  /** Reports why the response is not stored, and returns the explanation. */
  explain(): string | undefined {
    const causes = this.verdict?.causes ?? [];
    if (this.#subject) this.#lifetime.report('A response', this.#subject, causes);
    return causes[0] && `The handler ${causes[0].deed}.`;
  }

  /** If middleware before the cache has read something, the entry is as old as the request. */
  checksum(own: Checksum): Checksum {
    const { lookup } = this;
    const { cache } = lookup.context;
    const first = this.#arrival?.checksumFor(cache);
    if (!first) return own;
    const age = performance.now() - Number(this.#arrival?.scope.beganAt);
    const lagged = cache.lag?.before(lookup.checksum, lookup.now(), age) ?? own;
    return [own, lagged, first].reduce((one, other) => (isAsRecentAs(other, one) ? one : other));
  }

  #subjectOf({ routeTags, headers }: Head): Subject {
    const { context, policy } = this.lookup;
    const hasTags = context.state.tags.size > 0 || tagsIn(headers).length > 0;
    const { strategy } = policy.choice;
    // The last one has a mount path as declared, and not as requested.
    const route = routeTags.at(-1)?.replace(/^route(-end)?:/, (_all, end) => (end ? '…/' : ''));
    const name = route ? `the route ${route}` : strategy && `the strategy ${strategy}`;
    return {
      id: route ?? (strategy ? `strategy:${strategy}` : String(context.paths[0])),
      name,
      hasTags,
    };
  }
}
