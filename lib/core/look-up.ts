import { attempt, rethrow, type Awaitable } from '../node/promises';
import { performance } from '../node/timers';
import type { Source } from '../sources/source';
import type { Lookup } from '../stores/store';
import { LookupResult } from './lookup-result';
import type { RequestContext } from './request-context';
import type { ResolvedPolicy } from './resolve-policy';

const NO_VERSIONS: readonly string[] = [];

/**
 * Asks the store. If a source that matters is behind, waits briefly for it, and asks again.
 * `sequence` is `InFlightRenderings.sequence` from just before.
 */
export function lookUp(
  context: RequestContext,
  policy: ResolvedPolicy,
  sequence: number,
): Awaitable<LookupResult> {
  const { store, sources } = context.cache;
  if (sources.length > 0)
    return lookUpWithSources(context, policy, sequence, performance.now(), true);
  return attempt(
    () => store.lookup(policy.key),
    (found) => new LookupResult(context, policy, found, sequence, NO_VERSIONS),
    rethrow,
  );
}

function lookUpWithSources(
  context: RequestContext,
  policy: ResolvedPolicy,
  sequence: number,
  arrival: number,
  mayWait: boolean,
): Awaitable<LookupResult> {
  const { store, sources } = context.cache;
  // Before the store is asked, since a poll's invalidations must come before the store's answer.
  const versions = sources.flatMap((source) => source.versionAt(arrival) ?? []);

  function answered(found: Lookup): Awaitable<LookupResult> {
    if (found.entry?.sourceVersions) for (const source of sources) source.wake();
    const behind = mayWait && versions.length < sources.length ? awaitedFor(found, sources) : [];
    if (behind.length === 0) return new LookupResult(context, policy, found, sequence, versions);
    const waits = behind.flatMap((source) => source.caughtUp(arrival) ?? []);
    return Promise.all(waits).then(() =>
      lookUpWithSources(context, policy, sequence, arrival, false),
    );
  }
  return attempt(() => store.lookup(policy.key), answered, rethrow);
}

/** An entry needs the sources that it has read from. A rendering cannot be stored before they have started. */
function awaitedFor({ entry }: Lookup, sources: readonly Source[]): readonly Source[] {
  if (!entry) return sources.filter(({ isStarting }) => isStarting);
  return entry.sourceVersions ? sources : [];
}
