import createDebug from 'debug';
import { pathOf } from '../http/request';
import type { Events, RequestEvent } from './events';

const debug = createDebug('tagstamp');

/**
 * With `DEBUG=tagstamp`, logs each decision. Queries, headers' values, bodies, tags and partitions are
 * left out, and so are the application's own error messages, since any of them may hold a credential.
 */
export function logDecisions(events: Events): void {
  if (!debug.enabled) return;
  const log = ({ method, url, strategy }: RequestEvent, decision: string): void => {
    const target = pathOf(url).replace(/;.*/, ';…') + (url.includes('?') ? '?…' : '');
    const by = strategy === undefined ? 'no strategy' : `the strategy ${strategy}`;
    debug('%s %j: %s, by %s', method, target, decision, by);
  };
  events.on('hit', (event) => log(event, `hit (${event.kind})`));
  events.on('miss', (event) => {
    const why = event.explanation ? `${String(event.reason)}: ${event.explanation}` : event.reason;
    log(event, why ? `miss, not stored (${why})` : 'miss');
  });
  events.on('bypass', (event) =>
    log(event, `bypass (${event.reason}${event.header ? ` ${event.header}` : ''})`),
  );
  events.on('store', (event) => {
    const selected = event.vary ? `, varying on ${event.vary.join(' ')}` : '';
    log(event, `stored ${event.bytes} bytes for ${event.ttl} s${selected}`);
  });
  events.on('mismatch', (event) => log(event, `mismatch (${event.difference})`));
  events.watch('invalidate', ({ tags, all, soft }) => {
    debug('invalidated %s%s', all ? 'everything' : `${tags.length} tag(s)`, soft ? ', softly' : '');
  });
  events.watch('error', ({ code, message }) => {
    const isFromStore = String(code).startsWith('TAGSTAMP_STORE');
    debug('error %s', isFromStore ? `${String(code)}: ${message}` : code);
  });
}
