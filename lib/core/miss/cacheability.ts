import type { Headers } from '../../http/fields';
import type { Reason } from '../../http/reason';
import { storable, type Terms } from '../../http/storable';
import { tagsIn } from '../../http/headers/tags';
import { whyUntaggable } from '../../tags';
import type { Capture } from './response-recorder';
import type { Finding } from '../lookup-result';
import { standsFor } from './head-recorder';
import type { Visit } from '../request-context';

/** The terms on which a response may be stored, or why it may not. */
export type Verdict = Terms | Reason;

/** Judges a response by its head as it would leave now, whoever has set its headers. */
export function verdictOn(
  visit: Visit,
  found: Finding,
  { head, refusal }: Capture,
  leaving: Headers,
  isSkipped: boolean,
): Verdict {
  if (!head) return 'incomplete';
  const { exchange } = visit;
  const { choice, credential, partition } = found.plan;
  const given = { policy: choice.rules, credential, isPartitioned: !!partition };
  const verdict = storable(head, leaving, given, Date.now());
  // Of several reasons, the credential is shown first: it makes the request a bypass.
  if (verdict === credential) return verdict;
  if (isSkipped) return 'skip';
  if (head.status === 206 || head.status === 416) return 'range';
  if (typeof verdict === 'string') return verdict;
  // Upstream middleware has put another response in the handler's place.
  if (!standsFor(exchange.res.statusCode | 0, head)) return 'status';
  if (!found.hasRoom) return 'too-many-variants';
  return refusal ?? excessOfTags(visit, head.headers) ?? verdict;
}

export function excessOfTags({ notes }: Visit, headers: Headers): Reason | undefined {
  const named = tagsIn(headers);
  return whyUntaggable(named.length > 0 ? new Set([...notes.tags, ...named]) : notes.tags);
}
