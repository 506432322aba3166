import type { TLSSocket } from 'node:tls';
import type { Headers } from '../http/fields';
import { splitUrl } from '../http/request';
import { selector } from '../http/vary';
import type { Key } from '../stores/store';
import type { Rules } from '../strategies/rules';
import type { Visit } from './visit';

export function keyOf(visit: Visit, rules: Rules, partition: string | undefined): Key {
  const { exchange, notes, urls } = visit;
  const { req, res, place } = exchange;
  // A copy, because the handler may change the request's headers before its response is stored.
  const headers = { ...req.headers };

  let primary =
    // An entry is found only where it was made: the way there may lead past an access check.
    `${visit.depth}.${visit.mount.number} ` +
    part(place) +
    ((req.socket as Partial<TLSSocket>).encrypted ? 'https ' : 'http ') +
    part(headers.host) +
    part(headers[':authority']) +
    part(headers['x-forwarded-host']) +
    part(headers['x-forwarded-proto']) +
    part(filtered(urls[0], rules.query)) +
    part(filtered(urls[1], rules.query)) +
    part(visit.strategy) +
    part(partition) +
    // An outer middleware's partition lets nobody share here, but still keeps visitors apart.
    part(notes.partition) +
    // What upstream middleware said of one visitor's response, such as `public`, is not said of all.
    part(res.getHeader('cache-control'));
  for (const choice of notes.choices) primary += selection(headers, choice.rules.vary);
  return { primary, variant: (names) => `${primary}/${selection(headers, names)}` };
}

/** Its length keeps a part from the next, and an absent one from an empty one, whatever they hold. */
function part(value: Headers[string]): string {
  if (value === undefined) return '-';
  return typeof value === 'string' ? `${value.length}:${value}` : `=${part(JSON.stringify(value))}`;
}

function selection(headers: Headers, names: readonly string[]): string {
  return names.reduce((text, name) => text + part(name) + part(selector(headers, name)), '');
}

function filtered(url: string | undefined, filter: Rules['query']): string | undefined {
  if (!filter || url === undefined) return url;
  const [path, query = ''] = splitUrl(url);
  return `${path}?${filter(query)}`;
}
