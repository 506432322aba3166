// Runs the handler for a request that has a fresh entry, and compares the two. That is how a dry run
// answers such a request, and what `verify` does with a copy of one.
import { DRY_RUN_STATUS } from '../../http/headers/cache-status';
import { NEVER_STORED } from '../../http/storable';
import { onClose } from '../../node/connection';
import { watchHead } from '../../node/intercept/watch-head';
import { attempt, type Awaitable } from '../../node/promises';
import { sleep } from '../../node/timers';
import type { ComparisonResult } from '../../observability/comparison-counts';
import type { Mismatch } from '../../observability/events';
import type { Entry } from '../../stores/store';
import type { LookupResult } from '../lookup-result';
import { ResponseRecorder } from '../miss/response-recorder';
import { removeEntry } from '../miss/store-response';
import type { RequestContext } from '../request-context';
import { differenceBetween } from './difference';

/** A write commits first and invalidates then. It gets so many milliseconds for the second step. */
const GRACE = 100;

export function renderAndCompare(
  context: RequestContext,
  lookup: LookupResult,
  entry: Entry,
): Awaitable<void> {
  const { req, res, adapter } = context;
  const { unsent } = adapter;
  const recorder = new ResponseRecorder(context, () => undefined);
  watchHead(res, {
    isActive: () => context.isInnermost,
    ready: () => context.setCacheStatus(DRY_RUN_STATUS),
    sent: () => context.report('miss', { reason: 'dry-run' }),
  });
  recorder.recordWrites();
  onClose(req, res, () => void conclude(context, lookup, entry, recorder));

  return attempt(
    () => adapter.next(),
    () => {
      if (!unsent || unsent.isHijacked() || !context.isInnermost) return;
      if (unsent.isPending()) recorder.recordUnsent(unsent);
      else recorder.fail('incomplete');
    },
    (error) => {
      recorder.fail('incomplete');
      throw error;
    },
  );
}

async function conclude(
  context: RequestContext,
  lookup: LookupResult,
  entry: Entry,
  { head, content, failure, isWhole }: ResponseRecorder,
): Promise<void> {
  // A failure, a 304 or a part of the body does not tell what the page is.
  const isPage = head && head.status < 500 && !NEVER_STORED.includes(head.status);
  if (!isPage || !content || failure || !isWhole) return context.reportComparison('inconclusive');

  const { cookies } = lookup.policy.choice.rules;
  const mismatch = differenceBetween(entry, head, content.body, cookies.inResponse);
  if (!mismatch) return context.reportComparison('match');
  try {
    context.reportComparison(await confirm(context, lookup, entry, mismatch));
  } catch (error) {
    context.reportComparison('inconclusive');
    context.cache.events.error(error);
  }
}

/** Withdraws the entry, and emits `mismatch` unless an invalidation explains the difference. */
async function confirm(
  context: RequestContext,
  lookup: LookupResult,
  entry: Entry,
  mismatch: Mismatch,
): Promise<ComparisonResult> {
  const { store, events } = context.cache;
  const isCurrent = (): Awaitable<boolean> => store.isCurrent(entry.checksum, entry.tags);
  if (!(await isCurrent())) return 'inconclusive';
  if (!entry.isMismatched) await withdraw(context, lookup, entry);
  await sleep(GRACE, { ref: false });
  if (!(await isCurrent())) return 'inconclusive';
  if (!entry.isMismatched) events.emit('mismatch', () => ({ ...context.describe(), ...mismatch }));
  return 'mismatch';
}

/** A cache that was on would go on serving the entry, so a dry run keeps it in order to count that. */
async function withdraw(
  context: RequestContext,
  lookup: LookupResult,
  entry: Entry,
): Promise<void> {
  const { store } = context.cache;
  const { key, choice } = lookup.policy;
  const ttl = entry.keptUntil - lookup.now();
  if (choice.rules.dryRun && ttl > 0) await store.save(key, { ...entry, isMismatched: true }, ttl);
  else await removeEntry(context, lookup);
  await store.recall?.(key);
}
