import { failure } from '../../errors';
import type { Awaitable } from '../../node/promises';
import type { Entry } from '../../stores/store';
import type { LookupResult } from '../lookup-result';
import type { RequestContext } from '../request-context';
import { Subrequests } from '../subrequests/subrequests';
import { Comparison } from './comparison';

/** How many checks run at once in one process. A hit that finds no room is not checked. */
const MOST_CHECKS = 4;

/** One cache's comparisons of entries with new renderings, for `verify` and `dryRun`. */
export class Verifier {
  readonly #subrequests = new Subrequests();
  #isClosed = false;

  /** For a share of the hits, sends a copy of the request, which comes back to `compare`. */
  sample(context: RequestContext, lookup: LookupResult): void {
    const { verify } = lookup.policy.choice.rules;
    if (verify === 0 || Math.random() >= verify || this.#isClosed) return;
    if (this.#subrequests.size >= MOST_CHECKS || this.#subrequests.has(lookup.name)) return;

    const { events } = context.cache;
    this.#subrequests.send(lookup.name, context, lookup.policy, {
      url: context.adapter.url,
      isVerifying: true,
      failed: (error) =>
        events.error(failure('TAGSTAMP_HANDLER_FAILED', 'A rendering for verify threw', error)),
    });
  }

  /** Lets the handler answer a request that has a fresh entry. */
  compare(context: RequestContext, lookup: LookupResult, entry: Entry): Awaitable<void> {
    return new Comparison(context, lookup, entry, () => this.#isClosed).run();
  }

  close(): void {
    this.#isClosed = true;
    this.#subrequests.abort();
  }
}
