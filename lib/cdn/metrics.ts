import { counter, Counter, gauge, type Sample } from '../observability/prometheus';
import type { Purger } from './purges/purger';

export function edgeMetrics(purgers: readonly Purger[], hits: Counter): string {
  const each = (valueOf: (purger: Purger) => number): Sample[] =>
    purgers.map((it) => [{ target: it.target.name }, valueOf(it)]);
  const up = each((it) => Number(it.refusal !== 'purges'));
  const backlogs = each((it) => it.backlog);
  const calls = new Counter(['target', 'result']);
  for (const { target, sender } of purgers) {
    for (const [result, count] of Object.entries(sender.calls))
      calls.add([target.name, result], count);
  }
  return (
    counter('cdn_hits', 'Hits under cdnTtl: offered to the CDN, or else the reason.', hits) +
    counter('cdn_purges', 'Calls that this process has made to purge.', calls) +
    gauge('cdn_backlog', 'Keys that this process has yet to purge, repeats included.', backlogs) +
    gauge('cdn_up', '0 while the state of its purges keeps pages from a CDN.', up)
  );
}
