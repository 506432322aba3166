import { failure } from '../../errors';
import { DRY_RUN_STATUS } from '../../http/headers/cache-status';
import { NEVER_STORED } from '../../http/storable';
import { onClose } from '../../node/connection';
import type { Awaitable } from '../../node/promises';
import { sleep } from '../../node/timers';
import type { Entry } from '../../stores/store';
import type { LookupResult } from '../lookup-result';
import { ResponseRecorder } from '../miss/response-recorder';
import { removeEntry } from '../miss/store-response';
import type { ComparisonResult, RequestContext } from '../request-context';
import { runHandler } from '../run-handler';
import { Subrequests } from '../subrequests/subrequests';
import { differenceBetween } from './difference';

/** A write commits first and invalidates then. It gets so many milliseconds for the second step. */
const GRACE = 100;

/** How many checks run at once in one process. A hit that finds no room is not checked. */
const MOST_CHECKS = 4;

/** One cache's checks for `verify`. */
export class Verifier {
  readonly #subrequests = new Subrequests();

  /** For a share of the hits, sends a copy of the request, which comes back for a `Comparison`. */
  sample(lookup: LookupResult): void {
    const { verify } = lookup.policy.choice.rules;
    const { events } = lookup.context.cache;
    if (verify === 0 || Math.random() >= verify || events.isClosed) return;
    if (this.#subrequests.size >= MOST_CHECKS || this.#subrequests.has(lookup.name)) return;

    this.#subrequests.send(lookup, {
      url: lookup.context.adapter.url,
      isVerifying: true,
      failed: (error) =>
        events.error(failure('TAGSTAMP_HANDLER_FAILED', 'A rendering for verify threw', error)),
    });
  }
}

/**
 * Runs the handler for a request that has a fresh entry, and compares the two. That is how a dry run
 * answers such a request, and what `verify` does with a copy of one.
 */
export class Comparison {
  readonly #recorder: ResponseRecorder;

  constructor(
    readonly context: RequestContext,
    readonly lookup: LookupResult,
    readonly entry: Entry,
  ) {
    this.#recorder = new ResponseRecorder(context, () => undefined);
  }

  run(): Awaitable<void> {
    const { context } = this;
    const { req, res } = context;
    context.interceptor.add('status', {
      isActive: () => context.isInnermost,
      ready: () => context.setCacheStatus(DRY_RUN_STATUS),
      sent: () => context.report('miss', { reason: 'dry-run' }, this.entry),
    });
    this.#recorder.recordWrites();
    onClose(req, res, () => void this.#report());

    const { unsent } = context.adapter;
    const returned = (): void => {
      if (unsent?.isHijacked() === false && context.isInnermost)
        this.#recorder.recordUnsent(unsent);
    };
    return runHandler(context, returned, (error) => {
      this.#recorder.fail('incomplete');
      throw error;
    });
  }

  async #report(): Promise<void> {
    const result = await this.#conclude().catch((error: unknown) => {
      this.context.cache.events.storeError(error);
      return 'inconclusive' as const;
    });
    this.context.reportComparison(result);
  }

  /** Withdraws an entry that differs, and emits `mismatch` unless an invalidation explains it. */
  async #conclude(): Promise<ComparisonResult> {
    const { context, lookup, entry } = this;
    const { head, content, failure, isWhole } = this.#recorder;
    // A failure, a 304 or a part of the body does not tell what the page is.
    const isPage = head && head.status < 500 && !NEVER_STORED.includes(head.status);
    if (!isPage || !content || failure || !isWhole) return 'inconclusive';

    const { cookies } = lookup.policy.choice.rules;
    const mismatch = differenceBetween(entry, head, content, cookies.inResponse);
    if (!mismatch) return 'match';

    if (!(await this.#isEntryCurrent())) return 'inconclusive';
    if (!entry.isMismatched) await this.#withdraw();
    await sleep(GRACE, { ref: false });
    if (!(await this.#isEntryCurrent())) return 'inconclusive';
    if (!entry.isMismatched) {
      context.cache.events.emit('mismatch', () => ({ ...context.describe(), ...mismatch }));
    }
    return 'mismatch';
  }

  /** Asks from the lookup on, since the tag log may no longer reach back to the entry's own checksum. */
  #isEntryCurrent(): Awaitable<boolean> {
    const { context, lookup, entry } = this;
    const { events, store } = context.cache;
    return !events.isClosed && store.isCurrent(lookup.checksum, entry.tags);
  }

  /** A cache that was on would go on serving the entry, so a dry run keeps it in order to count that. */
  async #withdraw(): Promise<void> {
    const { context, lookup, entry } = this;
    const { store } = context.cache;
    const { key, kind } = lookup.policy;
    const ttl = entry.keptUntil - lookup.now();
    const isKept = kind === 'dry-run' && ttl > 0;
    if (isKept) await store.save(key, { ...entry, isMismatched: true }, ttl);
    // What has made one variant wrong has probably made the others wrong too.
    else if (lookup.vary.length > 0) await store.removeVariants(key);
    else await removeEntry(lookup);
    await store.recall?.(key);
  }
}
