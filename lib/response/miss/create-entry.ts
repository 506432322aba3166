import etag from 'etag';
import type { Verdict } from '../../auto/lifetime';
import type { Scope } from '../../engine/scope';
import { isCompressible } from '../../http/codings';
import { namesIn, type Headers } from '../../http/fields';
import { longestWindow } from '../../http/freshness';
import { changesIn } from '../../http/header-edits';
import { tagsIn } from '../../http/headers/tags';
import { upstreamVary, varyOf } from '../../http/headers/vary';
import type { StorageTerms } from '../../http/storable';
import { MOST_SELECTING_HEADERS } from '../../limits';
import type { Checksum } from '../../stores/checksum';
import type { Entry } from '../../stores/store';
import { canonicalTags, pathTags } from '../../tags';
import { isExempt, type Dependencies } from '../auto-vary/dependencies';
import type { LookupResult } from '../lookup-result';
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
  /** Present if `ttl: 'auto'` decides. */
  auto: Verdict | undefined;
  /** The store's time when the head was written. */
  at: number;
}

/** If the body is still to be compressed, the entry's `codings` is an empty object. */
export function createEntry(lookup: LookupResult, recorded: Recorded): Entry {
  const { head, sent, content, terms, dependencies, revalidated, checksum, at, auto } = recorded;
  const { scope } = lookup.context.state;
  const { lifetime, age } = terms;
  const vary = selectingHeaders(lookup, recorded);
  // RFC 9110 §8.8.3.3: one strong ETag cannot stand for all the codings that upstream makes.
  const weak = namesIn(sent.vary).some((name) => !vary.includes(name));
  const compresses =
    lookup.policy.choice.rules.compress && !content.slots && isCompressible(head.headers);
  const limits = [scope?.expiry(lookup.now()) ?? Infinity, at + (auto?.ttl ?? Infinity)];
  const expiresAt = Math.min(at - age + lifetime, ...limits);
  const revalidationEnd = terms.conditions ? Math.max(expiresAt, at) + KEPT_FOR_REVALIDATION : 0;
  const { headers, assumes } = changesIn(head);
  const tags = givenTags(lookup).concat(auto?.tags ?? []);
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
    route: revalidated?.route ?? lookup.context.routeName(),
    sourceVersions: sourceVersions(scope, revalidated),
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

function sourceVersions(scope: Scope | undefined, revalidated?: Entry): string[] | undefined {
  const [own, kept] = [scope?.sourceVersions, revalidated?.sourceVersions];
  return own?.size ? [...new Set([...own, ...(kept ?? [])])] : kept;
}

/** The tags that a response is known to get while its handler is still running. */
export function givenTags({ context: { state }, policy: { choice } }: LookupResult): string[] {
  const tags = pathTags(state.paths);
  for (const tag of choice.tags) tags.push(tag);
  if (state.partition !== undefined) tags.push(`partition:${state.partition}`);
  for (const tag of state.tags) tags.push(tag);
  return tags;
}

/**
 * The request headers that select an entry: those in `Vary`, those that its rendering has read, and
 * those that select the URL's other entries. A store has one list for each URL, so without the last,
 * two renderings that read different headers would keep hiding each other's entries.
 */
function selectingHeaders(lookup: LookupResult, { head, sent, dependencies }: Recorded): string[] {
  const [{ policy }, { inheritedVary }] = [lookup, lookup.raw];
  const { autoVary } = policy.choice.rules;
  let stated = varyOf(head.upstream, head.headers, sent);
  if (policy.shell && (!autoVary || dependencies.hasCopied)) {
    const unusual = policy.shell.unusualIn(policy.key.request.rawHeaders);
    stated = [...new Set([...stated, ...unusual])].sort();
  }
  if (!autoVary) return stated;
  const own = [...stated, ...dependencies.vary, ...upstreamVary(head.upstream.vary)];
  if (own.length === 0 && inheritedVary.length === 0) return stated;

  const all = new Set([...own, ...inheritedVary.filter((name) => !isExempt(name, policy))]);
  return [...(all.size > MOST_SELECTING_HEADERS ? new Set(own) : all)].sort();
}
