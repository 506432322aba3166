import type { TLSSocket } from 'node:tls';
import { headersOf, originalLines, type RequestHeaders } from '../http/original-headers';
import type { Headers } from '../http/fields';
import { splitUrl } from '../http/request';
import { selector } from '../http/headers/vary';
import { socketOf } from '../node/connection';
import type { Key } from '../stores/store';
import type { Rules } from '../strategies/rules';
import { UNKNOWN_PLACE, type Exchange } from './adapter-request';
import type { Visit } from './request-context';

/** What goes into every key beside the URL, whatever the policy. */
export type Setting = readonly Headers[string][];

/** Returns nothing where the adapter cannot tell the request's place. */
export function settingOf({ req, res, place, draft }: Exchange): Setting | undefined {
  if (place === UNKNOWN_PLACE) return undefined;
  const request = headersOf(req);
  const status = draft?.status() ?? res.statusCode;
  return [
    // An entry is found only where it was made: the way there may lead past an access check.
    // And a handler that sets no status answers with the one that upstream middleware has set.
    status === 200 ? place : [place ?? '', String(status)],
    (socketOf(req) as Partial<TLSSocket>).encrypted ? 'https' : 'http',
    valueOf(request, 'host'),
    valueOf(request, ':authority'),
    valueOf(request, 'x-forwarded-host'),
    valueOf(request, 'x-forwarded-proto'),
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
  const { headers, rawHeaders } = headersOf(exchange.req);
  const request = { headers: { ...headers }, rawHeaders: rawHeaders.slice() };

  let primary = `${visit.depth}.${visit.mount.number} `;
  for (const value of setting) primary += part(value);
  primary +=
    part(filtered(urls[0], rules.query)) +
    part(filtered(urls[1], rules.query)) +
    part(visit.strategy) +
    part(partition) +
    // An outer middleware's partition lets nobody share here, but still keeps visitors apart.
    part(notes.partition);
  for (const choice of notes.choices) primary += selection(request, choice.rules.vary);
  return new RequestKey(primary, request);
}

export class RequestKey implements Key {
  constructor(
    readonly primary: string,
    readonly request: RequestHeaders,
  ) {}

  variant(names: readonly string[]): string {
    return `${this.primary}/${selection(this.request, names)}`;
  }
}

/** Its length keeps a part from the next, and an absent one from an empty one, whatever they hold. */
function part(value: Headers[string]): string {
  if (value === undefined) return '-';
  return typeof value === 'string' ? `${value.length}:${value}` : `=${part(JSON.stringify(value))}`;
}

function selection(request: RequestHeaders, names: readonly string[]): string {
  return names.reduce((text, name) => text + part(name) + part(valueOf(request, name)), '');
}

/** A request header as it selects an entry. Where middleware has changed it, both values do. */
function valueOf(request: RequestHeaders, name: string): Headers[string] {
  const value = selector(request.headers, name);
  const original = originalLines(request, name);
  return original ? [part(value), ...original] : value;
}

function filtered(url: string | undefined, filter: Rules['query']): string | undefined {
  if (!filter || url === undefined) return url;
  const [path, query = ''] = splitUrl(url);
  return `${path}?${filter(query)}`;
}
