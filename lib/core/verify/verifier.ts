import { failure } from '../../errors';
import type { LookupResult } from '../lookup-result';
import type { RequestContext } from '../request-context';
import { Subrequests } from '../subrequests';

/** How many checks run at once in one process. A hit that finds no room is not checked. */
const MOST_CHECKS = 4;

/** The policy's `verify`: sends a copy of some requests that have hit, for `compare.ts` to answer. */
export class Verifier {
  readonly #subrequests = new Subrequests();

  sample(context: RequestContext, lookup: LookupResult): void {
    const { verify } = lookup.policy.choice.rules;
    if (verify === 0 || Math.random() >= verify || context.state.subrequest) return;
    if (this.#subrequests.size >= MOST_CHECKS || this.#subrequests.has(lookup.name)) return;

    const { events } = context.cache;
    this.#subrequests.send(lookup.name, context, {
      url: context.adapter.url,
      isVerifying: true,
      failed: (error) =>
        events.error(failure('TAGSTAMP_HANDLER_FAILED', 'A rendering for verify threw', error)),
    });
  }

  abort(): void {
    this.#subrequests.abort();
  }
}
