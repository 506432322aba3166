import { attempt, type Awaitable } from '../node/promises';
import { performance } from '../node/timers';
import type { Key, Lookup } from '../stores/store';
import type { Engine } from './engine';
import type { Answer } from './found';
import type { Source } from './source';

/**
 * Asks the store, and gives its answer to `read`. If a source that matters is behind, waits briefly for
 * it, and asks again. A caller that has asked before may pass the earlier answer's `sequence`.
 */
export function lookUp<Result>(
  { store, sources, inFlight }: Engine,
  key: Key,
  read: (answer: Answer) => Result,
  sequence = inFlight.sequence,
): Awaitable<Result> {
  if (sources.length === 0) {
    const answered = (lookup: Lookup): Result => read({ lookup, sequence, sourceVersions: [] });
    return attempt(() => store.lookup(key), answered);
  }

  const arrival = performance.now();
  function ask(mayWait: boolean): Awaitable<Result> {
    // Before the store is asked, since a poll's invalidations must come before the store's answer.
    const sourceVersions = sources.flatMap((source) => source.versionAt(arrival) ?? []);

    function answered(lookup: Lookup): Awaitable<Result> {
      if (lookup.entry?.sourceVersions) for (const source of sources) source.wake();
      const isAnyBehind = mayWait && sourceVersions.length < sources.length;
      const awaited = isAnyBehind ? awaitedFor(lookup, sources) : [];
      if (awaited.length === 0) return read({ lookup, sequence, sourceVersions });
      const waits = awaited.flatMap((source) => source.caughtUp(arrival) ?? []);
      return Promise.all(waits).then(() => ask(false));
    }
    return attempt(() => store.lookup(key), answered);
  }
  return ask(true);
}

/** An entry needs the sources that it has read from. A new one cannot be stored before they have started. */
function awaitedFor({ entry }: Lookup, sources: readonly Source[]): readonly Source[] {
  if (!entry) return sources.filter(({ isStarting }) => isStarting);
  return entry.sourceVersions ? sources : [];
}
