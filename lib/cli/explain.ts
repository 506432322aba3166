import { parseList, Token } from 'structured-headers';
import type { Unfollowed } from '../engine/unfollowed';
import { REASONS, type Reason } from '../http/reason';
import { tried } from '../util';

/** A `Cache-Status` header in words. */
export interface Explanation {
  /** `hit`, `collapsed`, `stored`, `unknown`, or the header's `detail`. */
  outcome: string;
  /** Whether the body came from the cache. */
  isCached: boolean;
  meaning: string;
  remedy?: string | undefined;
}

const ABSENT = uncached(
  'unknown',
  'The response has no Cache-Status from tagstamp.',
  'The cache may not be mounted before this route, earlier middleware may have answered, statusHeader may be false, or a proxy may remove the header.',
);

const FOR_TRAFFIC = 'Set fallbackTtl. For a logger, list its host in ignoreHosts instead.';

const CAUSES: Record<Unfollowed['kind'], [deed: string, remedy: string]> = {
  service: [
    'called a service that gave no answer with a lifetime, or one that may not be shared',
    `${FOR_TRAFFIC} If the service sends max-age, neither is needed.`,
  ],
  connection: ['used a connection that reports no changes, such as one to Redis', FOR_TRAFFIC],
  sql: [
    'ran SQL that depends on the clock, a function or a table without triggers',
    "Set fallbackTtl, or add the function or the table to the source's ignore.",
  ],
  unfinished: [
    'ended while a query or a memo was running, or after one had failed',
    'Start work that nothing waits for in cache.ignore().',
  ],
  callback: [
    "went on reading in a driver's callback, where the cache cannot follow it",
    "Use the driver's promises, or wrap the callback in AsyncResource.bind().",
  ],
  nothing: [
    'read nothing that reports its changes',
    'Give it a tag, a fallbackTtl or a fixed ttl.',
  ],
};

export function explain(header: string, status: number): Explanation {
  const given = parametersIn(header);
  if (!given) return ABSENT;
  const [ttl, detail] = [Number(given.get('ttl')), given.get('detail')];

  if (given.has('hit')) {
    const state =
      ttl > 0 ? `fresh for another ${ttl} s` : `stale for ${-ttl} s and being refreshed`;
    const held = [given.get('cdn'), given.get('cdn-header')].filter(Boolean).join(', ');
    const remedy = held ? `A CDN may not keep it (${held}). See docs/cdn.md.` : undefined;
    return { ...cached('hit', `It came from the cache, ${state}.`), remedy };
  }
  if (given.has('collapsed'))
    return cached('collapsed', "It came from another request's rendering.");
  if (detail === 'stale-if-error')
    return cached(detail, 'The handler failed, and a stale entry took its place.');
  if (detail === undefined) {
    if (given.get('fwd-status') === '304')
      return cached('hit', 'It came from the cache, once the handler had confirmed it.');
    const why = given.get('fwd') === 'request' ? ", as the policy's refresh asked" : '';
    return uncached('stored', `The handler answered${why}, and its response is being stored.`);
  }

  if (detail === 'status' && status >= 500) {
    const remedy =
      'Mend the handler. With staleIfError, an earlier page would take the place of a failure.';
    return uncached(detail, 'The handler failed, and nothing was stored.', remedy);
  }
  const kind = given.get('cause') as keyof typeof CAUSES;
  if (detail === 'untracked' && Object.hasOwn(CAUSES, kind)) {
    const [deed, remedy] = CAUSES[kind];
    const meaning = `The handler answered, and nothing was stored. Under ttl: 'auto', it ${deed}.`;
    return uncached(detail, meaning, `${remedy} The cache's error event has the names.`);
  }
  const [cause, remedy] = Object.hasOwn(REASONS, detail)
    ? REASONS[detail as Reason]
    : [`The reason is ${detail}.`];
  // A dry run does store.
  const fact = detail === 'dry-run' ? '' : ', and nothing was stored';
  return uncached(detail, `The handler answered${fact}. ${cause}`, remedy);
}

function cached(outcome: string, meaning: string): Explanation {
  return { outcome, isCached: true, meaning };
}

function uncached(outcome: string, meaning: string, remedy?: string): Explanation {
  return { outcome, isCached: false, meaning, remedy };
}

/** The parameters of the header's last `tagstamp` member, as strings. */
function parametersIn(header: string): Map<string, string> | undefined {
  const members = tried(() => parseList(header));
  const ours = members?.findLast(([name]) => name instanceof Token && String(name) === 'tagstamp');
  return ours && new Map(Array.from(ours[1], ([name, value]) => [name, String(value as Token)]));
}
