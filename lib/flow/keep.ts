import etag from 'etag';
import { TagstampError } from '../errors';
import { namesIn, type Headers } from '../http/fields';
import { editsBetween } from '../http/header-edits';
import type { Terms } from '../http/storable';
import type { Checksum } from '../stores/checksum';
import type { Entry } from '../stores/store';
import { canonicalTags } from '../tags';
import type { Head } from './head';
import type { Plan } from './plan';
import type { Visit } from './visit';

/** A response that is whole and may be stored. */
interface Rendered {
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
  save(visit, plan, rendered).catch((error: unknown) => visit.mount.events.error(error));
  visit.notes.retract = () => {
    visit.notes.retract = undefined;
    retract(visit).catch((error: unknown) => visit.mount.events.error(error));
  };
}

async function save(visit: Visit, plan: Plan, rendered: Rendered): Promise<void> {
  const { store, events } = visit.mount;
  const entry = entryOf(visit, plan, rendered);
  const ttl = entry.expiresAt - rendered.at;
  await store.save(plan.key, entry, ttl);
  const { tags, body } = entry;
  events.emit('store', { ...visit.event, tags: [...tags], ttl: ttl / 1000, bytes: body.length });
}

/** Takes back an entry that lacks a tag, or that was not to be stored at all. */
async function retract(visit: Visit): Promise<void> {
  const { store, events } = visit.mount;
  const message = `cache.tag() or cache.skip() was called after the response for ${visit.paths.at(-1)} had ended, so that path was invalidated. Call it before res.send() or res.end().`;
  events.error(new TagstampError('TAGSTAMP_RESPONSE_ENDED', message));
  await store.invalidate(canonicalTags(pathTags(visit)));
}

function entryOf(visit: Visit, plan: Plan, rendered: Rendered): Entry {
  const { head, body, terms, checksum, at } = rendered;
  const sent = visit.exchange.res.getHeaders();
  const headers = editsBetween(head.upstream, head.headers, head.spellings);
  const vary = varyOf(head.headers, sent);
  // RFC 9110 §8.8.3.3: a strong tag cannot stand for each of the codings that upstream makes.
  const weak = namesIn(sent.vary).some((name) => !vary.includes(name));
  if (sent.etag === undefined) headers.push(['add', 'ETag', [etag(body, { weak })]]);
  const bornAt = at - terms.age;
  return {
    status: head.status,
    statusMessage: head.statusMessage,
    headers,
    body,
    vary,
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

function tagsOf(visit: Visit, { choice }: Plan, head: Head): string[] {
  const named = (kind: string, name: string | undefined): string[] =>
    name === undefined ? [] : [`${kind}:${name}`];
  return canonicalTags([
    ...pathTags(visit),
    ...[choice.pattern, ...head.routes].flatMap((pattern) => named('route', pattern)),
    ...named('strategy', choice.strategy),
    ...named('partition', visit.notes.partition),
    ...visit.notes.tags,
  ]);
}

function pathTags({ notes }: Visit): string[] {
  return notes.paths.map((path) => `path:${path}`);
}
