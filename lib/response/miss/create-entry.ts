import etag from 'etag';
import { isCompressible } from '../../http/codings';
import { namesIn, type Headers } from '../../http/fields';
import { longestWindow } from '../../http/freshness';
import { changesIn } from '../../http/header-edits';
import { tagsIn } from '../../http/headers/tags';
import type { StorageTerms } from '../../http/storable';
import type { Checksum } from '../../stores/checksum';
import type { Entry } from '../../stores/store';
import { canonicalTags, pathTags } from '../../tags';
import type { Dependencies } from '../auto-vary/dependencies';
import { selectingHeaders } from '../auto-vary/selecting-headers';
import type { LookupResult } from '../lookup-result';
import type { RequestContext } from '../request-context';
import { isPublic } from './cacheability';
import type { Head } from './head-recorder';
import type { Content } from './response-recorder';

/** How long a stale entry with a validator is kept, in milliseconds. */
const KEPT_FOR_REVALIDATION = 600_000;

/** A response that is complete and storable. */
interface Recorded {
  head: Head;
  /** The headers as they left, with upstream middleware's changes. */
  sent: Headers;
  content: Content;
  terms: StorageTerms;
  dependencies: Dependencies;
  /** The entry that the handler's 304 has confirmed, if it has. */
  revalidated: Entry | undefined;
  /** The tag log's position before the handler ran. */
  checksum: Checksum;
  /** The store's time when the head was written. */
  at: number;
}

/** If the body is still to be compressed, the entry's `codings` is an empty object. */
export function createEntry(
  context: RequestContext,
  lookup: LookupResult,
  { head, sent, content, terms, dependencies, revalidated, checksum, at }: Recorded,
): Entry {
  const { lifetime, age } = terms;
  const vary = selectingHeaders(lookup, head, sent, dependencies);
  // RFC 9110 §8.8.3.3: one strong ETag cannot stand for all the codings that upstream makes.
  const weak = namesIn(sent.vary).some((name) => !vary.includes(name));
  const compresses =
    lookup.policy.choice.rules.compress && !content.slots && isCompressible(head.headers);
  const expiresAt = Math.min(at - age + lifetime, context.state.scope?.expiresAt ?? Infinity);
  const revalidationEnd = terms.conditions ? Math.max(expiresAt, at) + KEPT_FOR_REVALIDATION : 0;
  const { headers, assumes } = changesIn(head);
  const tags = givenTags(context, lookup);
  return {
    status: head.status,
    statusMessage: head.statusMessage,
    headers,
    assumes,
    body: content.body,
    slots: content.slots,
    form: content.form,
    codings: compresses ? (content.codings ?? {}) : undefined,
    etag: content.slots
      ? shellEtag(content)
      : sent.etag === undefined
        ? etag(content.body, { weak })
        : content.etag,
    conditions: terms.conditions,
    vary,
    isPublic: isPublic(terms, dependencies),
    copiedHeaders: dependencies.hasCopied || undefined,
    tags: canonicalTags([...tags, ...head.routeTags, ...tagsIn(head.headers), ...tagsIn(sent)]),
    sourceVersions: sourceVersions(context, revalidated),
    checksum,
    bornAt: at - age,
    expiresAt,
    staleWhileRevalidate: terms.staleWhileRevalidate,
    staleIfError: terms.staleIfError,
    keptUntil: Math.max(expiresAt + longestWindow(terms), revalidationEnd),
  };
}

/** Not sent, but part of each assembled page's. */
function shellEtag({ body, slots }: Content): string {
  return etag(etag(body) + JSON.stringify(slots));
}

/** The tags that a response is known to get while its handler is still running. */
export function tagsBeforeHead(context: RequestContext, lookup: LookupResult): string[] {
  return canonicalTags(givenTags(context, lookup));
}

function sourceVersions({ state }: RequestContext, revalidated?: Entry): string[] | undefined {
  const [own, kept] = [state.scope?.sourceVersions, revalidated?.sourceVersions];
  return own?.size ? [...new Set([...own, ...(kept ?? [])])] : kept;
}

function givenTags({ state }: RequestContext, { policy: { choice } }: LookupResult): string[] {
  const tags = pathTags(state.paths);
  for (const tag of choice.tags) tags.push(tag);
  if (state.partition !== undefined) tags.push(`partition:${state.partition}`);
  for (const tag of state.tags) tags.push(tag);
  return tags;
}
