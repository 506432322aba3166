import type { TLSSocket } from 'node:tls';
import type { Headers } from '../http/fields';
import { splitUrl } from '../http/request';
import { selector } from '../http/vary';
import type { Key } from '../stores/store';
import type { Rules } from '../strategies/rules';
import type { Visit } from './visit';

/** JSON keeps the parts apart, and an absent one apart from an empty one, whatever they hold. */
export function keyOf(visit: Visit, rules: Rules, partition: string | undefined): Key {
  const { exchange, notes } = visit;
  const { req, res, place } = exchange;
  const vary = notes.choices.flatMap((choice) => choice.rules.vary);
  // A copy, because the handler may change the request's headers before its response is stored.
  const headers = { ...req.headers };

  const primary = JSON.stringify([
    (req.socket as Partial<TLSSocket>).encrypted ? 'https' : 'http',
    headers.host,
    headers[':authority'],
    headers['x-forwarded-host'],
    headers['x-forwarded-proto'],
    visit.urls.map((url) => filtered(url, rules.query)),
    visit.strategy,
    partition,
    // An outer middleware's partition lets nobody share here, but still keeps visitors apart.
    notes.partition,
    select(headers, vary),
    // An entry is found only where it was made: the way there may lead past an access check.
    [visit.depth, visit.mount.number, place],
    // What upstream middleware said of one visitor's response, such as `public`, is not said of all.
    res.getHeader('cache-control'),
  ]);
  return { primary, variant: (names) => primary + JSON.stringify(select(headers, names)) };
}

function filtered(url: string, filter: Rules['query']): string {
  if (!filter) return url;
  const [path, query = ''] = splitUrl(url);
  return `${path}?${filter(query)}`;
}

function select(headers: Headers, names: readonly string[]): unknown[] {
  return names.map((name) => [name, selector(headers, name)]);
}
