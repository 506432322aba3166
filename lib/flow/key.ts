import type { TLSSocket } from 'node:tls';
import type { Headers } from '../http/fields';
import { splitUrl } from '../http/request';
import { selector } from '../http/vary';
import type { Key } from '../stores/store';
import type { Rules } from '../strategies/rules';
import type { Exchange } from './exchange';
import type { Visit } from './visit';

/** What goes into every key beside the URL, whatever the policy. */
export type Setting = readonly Headers[string][];

export function settingOf({ req, res, place }: Exchange): Setting {
  const { headers } = req;
  return [
    // An entry is found only where it was made: the way there may lead past an access check.
    place,
    (req.socket as Partial<TLSSocket> | null)?.encrypted ? 'https' : 'http',
    headers.host,
    headers[':authority'],
    headers['x-forwarded-host'],
    headers['x-forwarded-proto'],
    // What upstream middleware said of one visitor's response, such as `public`, is not said of all.
    res.getHeader('cache-control'),
  ];
}

export function keyOf(
  visit: Visit,
  setting: Setting,
  rules: Rules,
  partition: string | undefined,
): Key {
  const { exchange, notes, urls } = visit;
  // A copy, because the handler may change the request's headers before its response is stored.
  const headers = { ...exchange.req.headers };

  let primary = `${visit.depth}.${visit.mount.number} `;
  for (const value of setting) primary += part(value);
  primary +=
    part(filtered(urls[0], rules.query)) +
    part(filtered(urls[1], rules.query)) +
    part(visit.strategy) +
    part(partition) +
    // An outer middleware's partition lets nobody share here, but still keeps visitors apart.
    part(notes.partition);
  for (const choice of notes.choices) primary += selection(headers, choice.rules.vary);
  return new RequestKey(primary, headers);
}

export class RequestKey implements Key {
  constructor(
    readonly primary: string,
    readonly headers: Headers,
  ) {}

  variant(names: readonly string[]): string {
    return `${this.primary}/${selection(this.headers, names)}`;
  }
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
