import vary from 'vary';
import { textOf, type Headers } from '../../http/fields';
import { statedLifetime } from '../../http/freshness';
import { directivesOf } from '../../http/headers/cache-control';
import { hasEntry } from '../../http/headers/cache-status';
import { HeaderReads } from '../../node/intercept/header-reads';
import type { Stage } from '../../node/intercept/interceptor';
import type { Counter } from '../../observability/prometheus';
import type { LookupResult } from '../../response/lookup-result';
import type { RequestContext } from '../../response/request-context';
import type { Entry } from '../../stores/store';
import type { Provider } from '../provider';
import { Offer, type Cdns, type Refusal, type Terms } from './offer';

/** Tells each CDN whether it may keep one response. The answer is no, unless there is an `Offer`. */
export class EdgeHead implements Stage {
  /** That of the innermost middleware. */
  #context: RequestContext;
  #offer: Offer | undefined;
  /** The first reason for which a CDN does not get the offer. */
  #refusal: Refusal | undefined;
  /** Taken before the cache's own code has listed the request's headers. */
  readonly #wasCopied: boolean;
  /** For each header that this has set, its value and the application's. */
  readonly #written = new Map<string, { ours: string; own: Headers[string] }>();
  #isWriting = false;

  constructor(
    readonly cdns: Cdns,
    /** Counts the offers, by their outcome. */
    readonly hits: Counter,
    context: RequestContext,
  ) {
    this.#context = context;
    this.#wasCopied = HeaderReads.of(context.req)?.wasEverCopied === true;
    context.interceptor.add('cdn', this);
  }

  enter(context: RequestContext): void {
    this.#context = context;
  }

  offer(lookup: LookupResult, entry: Entry): void {
    if (lookup.policy.choice.rules.cdnTtl === 0) return;
    this.#offer = new Offer(this.cdns, lookup, entry, this.#wasCopied);
    const { headers } = lookup.context.req;
    // A CDN that revalidates gets the whole page, since a 304 would give it no lifetime.
    if (!headers['cdn-loop'] || !this.#offer.isPromising) return;
    delete headers['if-none-match'];
    delete headers['if-modified-since'];
  }

  ready(): void {
    this.changed();
  }

  changed(): void {
    if (this.#isWriting) return;
    this.#isWriting = true;
    const headers = this.#ownHeaders();
    this.#refusal = this.cdns.providers.map((it) => this.#tell(it, headers)).find(Boolean);
    const { cacheStatus } = this.#context;
    if (this.#refusal && !cacheStatus.includes('; cdn='))
      this.#context.setCacheStatus(cacheStatus + parametersOf(this.#refusal));
    this.#isWriting = false;
  }

  sent(): void {
    if (this.#offer) this.hits.add([this.#refusal?.reason ?? 'offered']);
  }

  /** Returns the refusal, if there is an offer and this CDN does not get it. */
  #tell(provider: Provider, headers: Headers): Refusal | undefined {
    const terms = this.#offer?.termsFor(provider, headers);
    if (!terms || 'reason' in terms) {
      this.#deny(provider, headers);
      return terms;
    }
    this.#grant(provider, terms);
    return undefined;
  }

  #deny(
    { controlHeader, noStore, zeroLifetime = noStore, isOptIn }: Provider,
    headers: Headers,
  ): void {
    const { state, cacheStatus } = this.#context;
    const hasCdnTtl = Boolean(state.choices.at(-1)?.rules.cdnTtl);
    // On other routes, the application may talk to the CDN by itself.
    if (!hasCdnTtl && (isOptIn ?? controlHeader.toLowerCase() in headers)) return;
    const isShared = hasEntry(cacheStatus) && state.partition === undefined;
    const willBeOffered = hasCdnTtl && isShared && !this.#offer;
    this.#set(controlHeader, willBeOffered ? zeroLifetime : noStore);
  }

  #grant(provider: Provider, terms: Terms): void {
    const { res } = this.#context;
    if (!hasLifetimeInBrowsers(res.getHeaders())) res.setHeader('Age', '0');
    const age = provider.countsAge ? Number(res.getHeader('age')) || 0 : 0;
    const directives = {
      'max-age': terms.lifetime + age,
      'stale-while-revalidate': Math.floor(terms.windows.staleWhileRevalidate / 1000),
      'stale-if-error': Math.floor(terms.windows.staleIfError / 1000),
    };
    const stated = Object.entries(directives).filter(([, seconds]) => seconds > 0);
    this.#set(provider.controlHeader, stated.map((it) => it.join('=')).join(', '));
    this.#set(provider.keyHeader, terms.keys.join(provider.keySeparator));
    if (terms.vary.length > 0) vary(res, [...terms.vary]);
  }

  #set(name: string, ours: string): void {
    const { res } = this.#context;
    const lowerCase = name.toLowerCase();
    this.#written.set(lowerCase, { ours, own: this.#ownHeaders()[lowerCase] });
    res.setHeader(name, ours);
  }

  /** The response's headers, as they would be without this stage. */
  #ownHeaders(): Headers {
    const headers = this.#context.res.getHeaders();
    for (const [name, { ours, own }] of this.#written) {
      if (textOf(headers[name]) !== ours) continue;
      if (own === undefined) Reflect.deleteProperty(headers, name);
      else headers[name] = own;
    }
    return headers;
  }
}

/** A header's name has no character that would need escaping. */
function parametersOf({ reason, header }: Refusal): string {
  return `; cdn=${reason}${header ? `; cdn-header="${header}"` : ''}`;
}

/** If so, a smaller `Age` would lengthen it. RFC 9111 §4.2.2 lets them guess one from `Last-Modified`. */
function hasLifetimeInBrowsers(headers: Headers): boolean {
  const stated = statedLifetime(headers, directivesOf(headers), Date.now());
  return stated !== undefined || 'last-modified' in headers;
}
