import etag from 'etag';
import { TagstampError } from '../errors';
import { namesIn, type Headers } from '../http/fields';
import { editsBetween } from '../http/header-edits';
import { splitUrl } from '../http/request';
import type { Terms } from '../http/storable';
import type { Checksum } from '../stores/checksum';
import type { Entry } from '../stores/store';
import { canonicalTags } from '../tags';
import type { Head } from './head';
import type { Plan } from './rendering';
import type { Visit } from './visit';

/** A response that is whole and may be stored. */
interface Rendered {
  /** The headers that were there before the handler ran. */
  upstream: Headers;
  head: Head;
  body: Buffer;
  terms: Terms;
  /** The log's position before the handler ran. */
  checksum: Checksum;
  /** The store's time when the head left. */
  at: number;
}

/** Makes a response into an entry and stores it. The client has it already, and waits for nothing. */
export function keep(visit: Visit, plan: Plan, rendered: Rendered): void {
  const { store, events } = visit.host;
  const reportFailure = (work: () => Promise<void>): void => {
    work().catch((error: unknown) => events.error(error));
  };

  reportFailure(async () => {
    const entry = entryOf(visit, plan, rendered);
    const ttl = entry.expiresAt - rendered.at;
    await store.save(plan.key, entry, ttl);
    const { tags, body } = entry;
    events.emit('store', { ...visit.event, tags: [...tags], ttl: ttl / 1000, bytes: body.length });
  });

  visit.notes.retract = () => {
    visit.notes.retract = undefined;
    reportFailure(async () => store.invalidate(canonicalTags([pathTag(visit)])));
    const message = `cache.tag() or cache.skip() was called after the response for ${pathTag(visit)} had ended, so that path was invalidated. Call it before res.send() or res.end().`;
    events.error(new TagstampError('TAGSTAMP_RESPONSE_ENDED', message));
  };
}

function entryOf(visit: Visit, plan: Plan, rendered: Rendered): Entry {
  const { upstream, head, body, terms, checksum, at } = rendered;
  const sent = visit.exchange.res.getHeaders();
  const headers = editsBetween(upstream, head.headers, head.spellings);
  if (sent.etag === undefined) headers.push(['add', 'ETag', [etag(body)]]);
  const bornAt = at - terms.age;
  return {
    status: head.status,
    statusMessage: head.statusMessage,
    headers,
    body,
    vary: varyOf(head.headers, sent),
    isPublic: terms.isPublic,
    tags: tagsOf(visit, plan, head),
    checksum,
    bornAt,
    expiresAt: bornAt + terms.lifetime,
  };
}

/**
 * Upstream's `Vary` counts too, since the handler may render by what upstream negotiated. Only
 * compression that upstream applies afterwards has no bearing on the stored bytes.
 */
function varyOf(handler: Headers, sent: Headers): string[] {
  const later = namesIn(sent.vary).filter((name) => name !== 'accept-encoding');
  return [...new Set([...namesIn(handler.vary), ...later])].sort();
}

function tagsOf(visit: Visit, { choice, partition }: Plan, head: Head): string[] {
  const named = (kind: string, name: string | undefined): string[] =>
    name === undefined ? [] : [`${kind}:${name}`];
  return canonicalTags([
    pathTag(visit),
    ...[choice.pattern, ...head.routes].flatMap((pattern) => named('route', pattern)),
    ...named('strategy', choice.strategy),
    ...named('partition', partition),
    ...visit.notes.tags,
  ]);
}

function pathTag({ exchange }: Visit): string {
  return `path:${splitUrl(exchange.url)[0]}`;
}
