import type { Headers } from '../../http/fields';
import { upstreamVary, varyOf } from '../../http/headers/vary';
import { MOST_SELECTING_HEADERS } from '../../limits';
import type { LookupResult } from '../lookup-result';
import type { Head } from '../miss/head-recorder';
import { isExempt, type Dependencies } from './dependencies';

/**
 * The request headers that select an entry: those in `Vary`, those that its rendering has read, and
 * those that select the URL's other entries. A store has one list for each URL, so without the last,
 * two renderings that read different headers would keep hiding each other's entries.
 */
export function selectingHeaders(
  { policy, inheritedVary }: LookupResult,
  head: Head,
  sent: Headers,
  dependencies: Dependencies,
): string[] {
  const { autoVary } = policy.choice.rules;
  let stated = varyOf(head.upstream, head.headers, sent);
  if (policy.shell && (!autoVary || dependencies.hasCopied)) {
    stated = [
      ...new Set([...stated, ...policy.shell.unusualIn(policy.key.request.rawHeaders)]),
    ].sort();
  }
  if (!autoVary) return stated;
  const own = [...stated, ...dependencies.vary, ...upstreamVary(head.upstream.vary)];
  if (own.length === 0 && inheritedVary.length === 0) return stated;

  const all = new Set([...own, ...inheritedVary.filter((name) => !isExempt(name, policy))]);
  return [...(all.size > MOST_SELECTING_HEADERS ? new Set(own) : all)].sort();
}
