import { Found, type Answer } from '../engine/found';
import { lookUp } from '../engine/look-up';
import { fitsUpstream } from '../http/header-edits';
import type { Forward } from '../http/headers/cache-status';
import { upstreamVary } from '../http/headers/vary';
import type { Awaitable } from '../node/promises';
import type { Previous } from '../report/tally';
import type { Entry, Lookup } from '../stores/store';
import { anyCredentialHeader, takenAsRead } from './auto-vary/dependencies';
import type { RequestContext } from './request-context';
import type { ResolvedPolicy } from './resolve-policy';

/** What the store's answer means for one request. */
export class LookupResult extends Found {
  /** Also true for the entry that a forced lookup is not given. */
  readonly hasEntry: boolean;
  /** The store's own answer. */
  readonly raw: Lookup;

  static for(
    context: RequestContext,
    policy: ResolvedPolicy,
    sequence?: number,
  ): Awaitable<LookupResult> {
    const read = (answer: Answer): LookupResult => new LookupResult(context, policy, answer);
    return lookUp(context.cache, policy.key, read, sequence);
  }

  private constructor(
    readonly context: RequestContext,
    readonly policy: ResolvedPolicy,
    answer: Answer,
  ) {
    super(policy.key, answer, (entry) => !policy.isForced && suits(entry, context, policy));
    this.raw = answer.lookup;
    const forced = policy.isForced ? this.raw.entry : undefined;
    this.hasEntry = forced ? suits(forced, context, policy) : this.entry !== undefined;
  }

  /** Personal requests wait apart: their page may be uncacheable where the anonymous one is not. */
  override get queue(): string {
    return this.policy.credential ? `personal ${this.name}` : this.name;
  }

  /** The entry that would have made this request a hit, and why it does not. */
  get previous(): Previous | undefined {
    const { entry, ended = entry, softenedAt, invalidatedBy } = this.raw;
    if (!ended) return undefined;
    const { body, expiresAt, staleWhileRevalidate } = ended;
    if (this.at >= expiresAt + staleWhileRevalidate) return { body, cause: 'expired' };
    const isInvalidated =
      !entry || softenedAt !== undefined || this.policy.isForced || !this.isFollowed(entry);
    if (isInvalidated) return { body, cause: 'invalidated', tag: invalidatedBy };
    // Otherwise it is stale and cannot be refreshed in the background, or does not suit this request.
    return this.entry && { body, cause: 'expired' };
  }

  /** The `fwd` parameter of `Cache-Status`, should the request go to the handler. */
  get forward(): Forward {
    if (this.policy.isForced) return 'request';
    if (this.entry) return 'stale';
    return this.raw.lacksVariant ? 'vary-miss' : 'uri-miss';
  }
}

function suits(entry: Entry, { res, cache }: RequestContext, policy: ResolvedPolicy): boolean {
  const { autoVary, override } = policy.choice.rules;
  if (entry.isMismatched && policy.kind !== 'dry-run') return false;
  if (entry.slots?.some(([, name]) => !cache.fragments.has(name))) return false;
  if (!policy.shell && (!entry.isPublic || override)) {
    if (policy.credential || (entry.copiedHeaders && anyCredentialHeader(policy))) return false;
  }
  // Upstream middleware may set a `Vary` for this request that it did not set for the entry's.
  const vary = autoVary ? res.getHeader('vary') : undefined;
  const isMissing = (name: string): boolean =>
    !entry.vary.includes(name) && !policy.shell?.hides(name);
  if (vary && upstreamVary(vary).some(isMissing)) return false;
  if (entry.copiedHeaders && takenAsRead(policy).some(isMissing)) return false;
  return fitsUpstream(entry, res);
}
