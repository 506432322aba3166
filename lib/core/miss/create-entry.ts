import etag from 'etag';
import { isCompressible } from '../../http/codings';
import { namesIn, type Headers } from '../../http/fields';
import { longestWindow } from '../../http/freshness';
import { changesIn } from '../../http/header-edits';
import type { Terms } from '../../http/storable';
import { tagsIn } from '../../http/headers/tags';
import { varyOf } from '../../http/headers/vary';
import type { Checksum } from '../../stores/checksum';
import type { Entry } from '../../stores/store';
import { canonicalTags, pathTags } from '../../tags';
import type { Content } from './response-recorder';
import type { Finding } from '../lookup-result';
import type { Head } from './head-recorder';
import type { Visit } from '../request-context';

/** How long a stale entry is kept for the handler to confirm. */
const KEPT_FOR_REVALIDATION = 600_000;

/** A response that is whole and may be stored. */
interface Rendered {
  head: Head;
  /** The headers as they left, with upstream middleware's changes. */
  sent: Headers;
  content: Content;
  terms: Terms;
  /** The log's position before the handler ran. */
  checksum: Checksum;
  /** The store's time when the head was written. */
  at: number;
}

/** Where the body is to be compressed and has not been yet, `codings` is there but empty. */
export function entryOf(visit: Visit, found: Finding, rendered: Rendered): Entry {
  const { head, sent, content, terms, checksum, at } = rendered;
  const { lifetime, age } = terms;
  const vary = varyOf(head.upstream, head.headers, sent);
  // RFC 9110 §8.8.3.3: a strong tag cannot stand for each of the codings that upstream makes.
  const weak = namesIn(sent.vary).some((name) => !vary.includes(name));
  const compresses = found.plan.choice.rules.compress && isCompressible(head.headers);
  const expiresAt = at - age + lifetime;
  const { headers, assumes } = changesIn(head);
  const tags = givenTags(visit, found).concat(head.routeTags, tagsIn(head.headers), tagsIn(sent));
  return {
    status: head.status,
    statusMessage: head.statusMessage,
    headers,
    assumes,
    body: content.body,
    form: content.form,
    codings: compresses ? (content.codings ?? {}) : undefined,
    etag: sent.etag === undefined ? etag(content.body, { weak }) : content.etag,
    conditions: terms.conditions,
    vary,
    isPublic: terms.isPublic,
    tags: canonicalTags(tags),
    checksum,
    bornAt: at - age,
    expiresAt,
    staleWhileRevalidate: terms.staleWhileRevalidate,
    staleIfError: terms.staleIfError,
    keptUntil: Math.max(
      expiresAt + longestWindow(terms),
      terms.conditions ? Math.max(expiresAt, at) + KEPT_FOR_REVALIDATION : 0,
    ),
  };
}

/** The tags that a response has before its head is known. */
export function knownTags(visit: Visit, found: Finding): string[] {
  return canonicalTags(givenTags(visit, found));
}

function givenTags({ notes }: Visit, { plan: { choice } }: Finding): string[] {
  const tags = pathTags(notes.paths);
  if (choice.pattern !== undefined) tags.push(`route:${choice.pattern}`);
  if (choice.strategy !== undefined) tags.push(`strategy:${choice.strategy}`);
  if (notes.partition !== undefined) tags.push(`partition:${notes.partition}`);
  for (const tag of notes.tags) tags.push(tag);
  return tags;
}
