import type { Headers } from '../../http/fields';
import { tagsIn } from '../../http/headers/tags';
import type { Reason } from '../../http/reason';
import { storable, type StorageTerms } from '../../http/storable';
import { tagLimitReason } from '../../tags';
import type { LookupResult } from '../lookup-result';
import type { RequestContext } from '../request-context';
import { isMadeFrom } from './head-recorder';
import type { ResponseRecorder } from './response-recorder';

/** The terms on which a response may be stored, or the reason why it may not. */
export type Cacheability = StorageTerms | Reason;

/**
 * Judges whether a response is storable: by the rules of HTTP in `storable`, and then by the cache's
 * own. `outgoing` are the headers as they would leave now, with upstream middleware's changes.
 */
export function cacheabilityOf(
  context: RequestContext,
  lookup: LookupResult,
  { head, failure }: ResponseRecorder,
  outgoing: Headers,
  isSkipped: boolean,
): Cacheability {
  if (!head) return 'incomplete';
  const { choice, credential, partition } = lookup.policy;
  const given = { policy: choice.rules, credential, isPartitioned: !!partition };
  const terms = storable(head, outgoing, given, Date.now());
  // A credential comes before any other reason, since it makes the request count as a bypass.
  if (terms === credential) return terms;
  if (failure === 'unsupported') return failure;
  if (isSkipped) return 'skip';
  if (head.status === 206 || head.status === 416) return 'range';
  if (typeof terms === 'string') return terms;
  // Upstream middleware has replaced the handler's response.
  if (!isMadeFrom(head, context.res.statusCode | 0)) return 'status';
  if (!lookup.hasRoom) return 'too-many-variants';
  return failure ?? checkTagLimits(context, head.headers) ?? terms;
}

export function checkTagLimits({ state }: RequestContext, headers: Headers): Reason | undefined {
  const named = tagsIn(headers);
  return tagLimitReason(named.length > 0 ? new Set([...state.tags, ...named]) : state.tags);
}
