import { DRY_RUN_STATUS } from '../../http/headers/cache-status';
import { NEVER_STORED } from '../../http/storable';
import { onClose } from '../../node/connection';
import type { Awaitable } from '../../node/promises';
import { sleep } from '../../node/timers';
import type { ComparisonResult } from '../../observability/comparison-counts';
import type { Entry } from '../../stores/store';
import type { LookupResult } from '../lookup-result';
import { ResponseRecorder } from '../miss/response-recorder';
import { runHandler } from '../miss/run-handler';
import { removeEntry } from '../miss/store-response';
import type { RequestContext } from '../request-context';
import { differenceBetween } from './difference';

/** A write commits first and invalidates then. It gets so many milliseconds for the second step. */
const GRACE = 100;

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
    readonly isCacheClosed: () => boolean,
  ) {
    this.#recorder = new ResponseRecorder(context, () => undefined);
  }

  run(): Awaitable<void> {
    const { context } = this;
    const { req, res } = context;
    context.interceptor.add('status', {
      isActive: () => context.isInnermost,
      ready: () => context.setCacheStatus(DRY_RUN_STATUS),
      sent: () => context.report('miss', { reason: 'dry-run' }),
    });
    this.#recorder.recordWrites();
    onClose(req, res, () => void this.#report());

    return runHandler(
      context,
      () => this.#handlerReturned(),
      (error) => {
        this.#recorder.fail('incomplete');
        throw error;
      },
    );
  }

  #handlerReturned(): void {
    const { unsent } = this.context.adapter;
    if (!unsent || unsent.isHijacked() || !this.context.isInnermost) return;
    if (unsent.isPending()) this.#recorder.recordUnsent(unsent);
    else this.#recorder.fail('incomplete');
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
    return !this.isCacheClosed() && context.cache.store.isCurrent(lookup.checksum, entry.tags);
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
    else await removeEntry(context, lookup);
    await store.recall?.(key);
  }
}
