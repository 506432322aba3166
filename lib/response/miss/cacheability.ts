import { isBlanketNoStore, isCompleteResult, isFromApollo } from '../../graphql/result';
import { withoutBlanketNoStore } from '../../graphql/result';
import type { Headers } from '../../http/fields';
import { tagsIn } from '../../http/headers/tags';
import type { Reason } from '../../http/reason';
import { storable, type StorageTerms } from '../../http/storable';
import { decompress } from '../../node/compress';
import { tagLimitReason } from '../../tags';
import { afterRevalidation, dependenciesOf, NO_DEPENDENCIES } from '../auto-vary/dependencies';
import type { Dependencies } from '../auto-vary/dependencies';
import { namesWithMarker } from '../fragments/head';
import { addressesOf } from '../fragments/shell-request';
import type { LookupResult } from '../lookup-result';
import type { RequestContext } from '../request-context';
import { isMadeFrom, type Head } from './head-recorder';
import type { ResponseRecorder } from './response-recorder';

/** Judges whether a response is storable: by the rules of HTTP in `storable`, and by the cache's own. */
export class Cacheability {
  readonly #lapses: number;
  /** The body is examined only once. */
  #byContent: { reason: Reason | undefined } | undefined;

  constructor(
    readonly context: RequestContext,
    readonly lookup: LookupResult,
    readonly recorder: ResponseRecorder,
  ) {
    this.#lapses = context.cache.lapses;
  }

  /**
   * The terms on which the response may be stored, as far as is known now, or the reason why it may
   * not. `outgoing` are the headers as they would leave, with upstream middleware's changes.
   */
  ofHead(outgoing: Headers): StorageTerms | Reason {
    const { head, failure } = this.recorder;
    if (!head) return 'incomplete';
    const { choice, credential, partition, shell } = this.lookup.policy;
    const isByBody = this.context.body !== undefined;
    const given = { policy: choice.rules, credential, isPartitioned: !!partition, isByBody };
    const terms = storable(...this.#asMeant(head, outgoing), given, Date.now());
    // A credential comes before any other reason, since it makes the request count as a bypass.
    if (terms === credential) return terms;
    if (failure === 'unsupported') return failure;
    if (this.#isSkipped) return 'skip';
    if (this.#hasStrayFragment(head)) return 'fragment';
    if (head.status === 206 || head.status === 416) return 'range';
    if (typeof terms === 'string') return terms;
    // Upstream middleware has replaced the handler's response.
    if (!isMadeFrom(head, this.context.res.statusCode | 0)) return 'status';
    // Any other status may be meant only for those who are not signed in.
    if (shell && head.status !== 200) return 'status';
    if (!this.lookup.raw.hasRoom) return 'too-many-variants';
    return failure ?? this.#lateReason(terms, head.headers) ?? terms;
  }

  /** Why a complete response may not be stored, though its head allowed it. */
  ofWhole(terms: StorageTerms, sent: Headers): Reason | undefined {
    if (this.#isSkipped) return 'skip';
    const { head, isWhole } = this.recorder;
    if (head && this.#hasStrayFragment(head)) return 'fragment';
    if (head && this.#showsAddress(head)) return 'no-shell';
    return isWhole ? this.#lateReason(terms, sent) : 'incomplete';
  }

  /** How the response depends on the request's headers, as far as the handler has read them. */
  dependencies(): Dependencies {
    const { headersRead, head, revalidated } = this.recorder;
    if (!headersRead || !head) return NO_DEPENDENCIES;
    const own = dependenciesOf(headersRead, this.lookup.policy, head.headers);
    return revalidated ? afterRevalidation(own, revalidated) : own;
  }

  /** Leaves out Apollo Server's blanket `no-store`, unless it has overwritten a header that was meant. */
  #asMeant(head: Head, outgoing: Headers): [Head, Headers] {
    const isBlanket = this.lookup.policy.isGraphql && isBlanketNoStore(head.headers);
    if (!isBlanket || head.hasReplacedControl) return [head, outgoing];
    const headers = withoutBlanketNoStore(head.headers);
    return [{ ...head, headers }, withoutBlanketNoStore(outgoing)];
  }

  get #isSkipped(): boolean {
    const { state, cache } = this.context;
    return state.isSkipped || cache.lapses !== this.#lapses;
  }

  /** Fragments can be stored only as slots in the plain HTML or JSON of a shell. */
  #hasStrayFragment({ headers }: Head): boolean {
    const { markers } = this.context.state;
    if (!markers) return false;
    if (!this.lookup.policy.shell) return true;
    // Without a type, Fastify would send text as plain text.
    const type = headers['content-type'] ?? (this.recorder.content?.form && 'text/plain');
    if (!markers.suit(type) || headers['content-encoding'] !== undefined) return true;
    return namesWithMarker(headers, markers).length > 0;
  }

  /** A shell may depend on the country of its visitor's address, but must not show the address to others. */
  #showsAddress({ headers }: Head): boolean {
    const { state, adapter } = this.context;
    if (!state.subrequest?.keepsAddress) return false;
    const { primary } = this.lookup.policy.key;
    const page = JSON.stringify(headers) + String(this.recorder.wholeBody?.toString('latin1'));
    return addressesOf(adapter).some((it) => page.includes(it) && !primary.includes(it));
  }

  /** What can still change while the body is written. */
  #lateReason(terms: StorageTerms, headers: Headers): Reason | undefined {
    const { credential, cleanUrl } = this.lookup.policy;
    const dependencies = this.dependencies();
    const personal = credential ?? (dependencies.credentialHeader && 'credential-header');
    if (personal && !isPublic(terms, dependencies)) return personal;

    const [{ tags, scope }, named] = [this.context.state, tagsIn(headers)];
    if (this.context.isNotAdmitted) return 'not-admitted';
    if (scope?.untracked) return 'untracked-sql';
    const { auto, head, revalidated } = this.recorder;
    if (terms.isAuto && head && Number(auto?.judge(head, revalidated).ttl) <= 0) return 'untracked';
    const now = this.lookup.now();
    if (scope && scope.expiry(now) <= now) return 'expired';
    return (
      tagLimitReason(named.length > 0 ? new Set([...tags, ...named]) : tags) ??
      this.#contentReason() ??
      // The handler has seen what the key ignores, and may have put it in a link.
      (cleanUrl === undefined ? undefined : 'ignored-query')
    );
  }

  #contentReason(): Reason | undefined {
    const { head, wholeBody } = this.recorder;
    if (!head || !wholeBody) return undefined;
    return (this.#byContent ??= { reason: this.#examine(head, wholeBody) }).reason;
  }

  #examine({ status, headers }: Head, encoded: Buffer): Reason | undefined {
    const { choice, isGraphql } = this.lookup.policy;
    const { storeIf, override } = choice.rules;
    if (!storeIf && !isGraphql) return undefined;
    const body = decompress(encoded, headers['content-encoding']);
    if (isGraphql) {
      if (!body || !isCompleteResult(body)) return 'graphql-errors';
      if (isBlanketNoStore(headers) && !isFromApollo(body) && !override) return 'no-store';
    }
    try {
      const isWanted = body && (storeIf?.({ status, headers: { ...headers }, body }) ?? true);
      return isWanted ? undefined : 'store-if';
    } catch (error) {
      this.context.cache.events.error(error);
      return 'policy-error';
    }
  }
}

/**
 * Whether personal requests may share a response. A blanket `public` also lands on pages that greet
 * their visitor, so it does not count for a rendering that has read its own request's credential.
 * `s-maxage` alone does not count even if that was absent: Next.js sends it unasked, behind its own guard.
 */
export function isPublic({ sharedBy }: StorageTerms, dependencies: Dependencies): boolean {
  if (sharedBy === 'public') return !dependencies.isPersonal;
  return sharedBy === 's-maxage' && !dependencies.hasReadCredentials;
}
