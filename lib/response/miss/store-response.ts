// No client waits for these functions. Their promises never reject: errors go to the `error` event.
import type { Computation } from '../../engine/coalescing/in-flight';
import { TagstampError } from '../../errors';
import { namesIn } from '../../http/fields';
import { longestWindow } from '../../http/freshness';
import type { Reason } from '../../http/reason';
import { compress } from '../../node/compress';
import { soon } from '../../node/timers';
import type { CacheEvents } from '../../observability/events';
import { isAsRecentAs } from '../../stores/checksum';
import type { Entry } from '../../stores/store';
import { pathTags } from '../../tags';
import type { LookupResult } from '../lookup-result';
import type { RequestContext } from '../request-context';

/** Saves an entry that was made at the store's time `at`, and shares it with the waiting requests. */
export async function storeResponse(
  lookup: LookupResult,
  entry: Entry,
  at: number,
  inFlight: Computation | undefined,
): Promise<void> {
  const { context } = lookup;
  const { store, events, lag } = context.cache;
  const { key, isForced } = lookup.policy;
  let retraction: Promise<void> | undefined;
  let isSaved = false;
  context.state.onChange(() => void (retraction = retract(context)));
  inFlight?.end(entry, at);
  const reason = lag && (await lagReason(lookup, entry));
  context.report('miss', { reason }, entry);

  try {
    if (entry.codings && !entry.codings.gzip) entry.codings = await compress(entry.body);
    // A microtask later, in case `skip()` is called right after `res.end()`.
    soon(() => inFlight?.share(retraction ? undefined : entry));
    if (!reason && !inFlight?.isOvertaken && !addsNothing(entry, lookup.entry, at)) {
      if (isForced && hasUnstatedVariants(lookup, entry.vary)) {
        inFlight?.overtakeVariants();
        await store.removeVariants(key);
      }
      await store.save(key, entry, entry.keptUntil - at);
      if (isForced) await store.recall?.(key);
      events.emit('store', () => storeEvent(lookup, entry, at));
    }
    isSaved = true;
  } catch (error) {
    events.storeError(error);
  }
  inFlight?.finish(isSaved);
  if (retraction) await retraction;
}

/** A `refresh` also removes the variants that `Vary` does not name, since no client could ask for those. */
function hasUnstatedVariants({ context, vary }: LookupResult, more: string[] = []): boolean {
  const stated = namesIn(context.applicationHeaders().vary);
  return [...vary, ...more].some((name) => !stated.includes(name));
}

/** Under the option `lag`, an entry is invalid from the start if a tag was invalidated just before. */
async function lagReason(lookup: LookupResult, entry: Entry): Promise<Reason | undefined> {
  const { cache } = lookup.context;
  if (isAsRecentAs(entry.checksum, lookup.checksum)) return undefined;
  try {
    return (await cache.store.isCurrent(entry.checksum, entry.tags)) ? undefined : 'lag';
  } catch (error) {
    cache.events.storeError(error);
    return 'store-error';
  }
}

function storeEvent(lookup: LookupResult, entry: Entry, at: number): CacheEvents['store'] {
  const vary = [...new Set([...lookup.policy.key.vary, ...entry.vary])].sort();
  return {
    ...lookup.context.describe(),
    tags: [...entry.tags],
    ttl: Math.max(0, entry.expiresAt - at) / 1000,
    bytes: entry.body.length,
    ...(vary.length > 0 && { vary }),
  };
}

/** Removes the entry that the lookup found, if it found one, and what a `refresh` would replace. */
export async function removeEntry(lookup: LookupResult): Promise<void> {
  const { store, events } = lookup.context.cache;
  const { key, isForced, credential, choice } = lookup.policy;
  const removesAll = isForced && !credential && hasUnstatedVariants(lookup);
  // A CDN may have a page that the store has evicted.
  const mayBeAtEdge = isForced && !credential && choice.rules.cdnTtl > 0;
  if (!lookup.hasEntry && !removesAll && !mayBeAtEdge) return;
  try {
    await (removesAll ? store.removeVariants(key) : store.remove(key, lookup.vary));
    if (isForced) await store.recall?.(key);
  } catch (error) {
    events.storeError(error);
  }
}

/** An entry that is revalidated for each request need not be saved again each time. */
function addsNothing(entry: Entry, stored: Entry | undefined, at: number): boolean {
  if (entry.body !== stored?.body || entry.tags.length !== stored.tags.length) return false;
  const isPastWindows = entry.expiresAt + longestWindow(entry) <= at;
  return isPastWindows && stored.keptUntil - at > (entry.keptUntil - at) / 2;
}

/** Invalidates the entry if `tag()` or `skip()` is called after `res.end()`. */
async function retract({ cache, state, paths }: RequestContext): Promise<void> {
  const message = `cache.tag() or cache.skip() was called after the response for ${paths.at(-1)} had ended, so that path was invalidated. Call it before res.send() or res.end().`;
  cache.events.error(new TagstampError('TAGSTAMP_RESPONSE_ENDED', message));
  await cache.invalidator.invalidateOrReport(pathTags(state.paths));
}
