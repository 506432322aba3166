// Most policies treat all anonymous requests for a URL alike. Once one of them has had a hit, the
// others need no strategy chosen and no key made. The store checks the entry for each, as ever.
import { LRUCache } from 'lru-cache';
import { headersOf } from '../http/original-headers';
import type { IsIgnored } from '../http/headers/cookies';
import { fitsUpstream } from '../http/header-edits';
import { credentialOf, whyUnanswerable } from '../http/request';
import type { Counter } from '../observability/request-counts';
import type { Awaitable, Lookup } from '../stores/store';
import { answer } from './hit/send-hit';
import type { Exchange } from './adapter-request';
import { ttlOf } from './lookup-result';
import { RequestKey, settingOf, type Setting } from './key';
import { hasNotes } from './response-state';
import { sendPlainHit } from './hit/plain-hit';
import type { Plan } from './resolve-policy';
import { Visit, type Mount } from './request-context';

/** Room for some 3,000 URLs, each with about this much beside its strings. */
const [MOST_BYTES, OVERHEAD] = [2 ** 21, 512];

/** The recent shortcuts of one cache, by URL. */
export class Shortcuts {
  readonly #byUrl = new LRUCache<string, Shortcut>({
    maxSize: MOST_BYTES,
    // The key holds the setting and the URLs, but perhaps without their queries.
    sizeCalculation: ({ primary, rewrittenUrl = '' }, url) =>
      OVERHEAD + 2 * primary.length + url.length + rewrittenUrl.length,
  });

  find(mount: Mount, exchange: Exchange): Shortcut | undefined {
    const shortcut = this.#byUrl.get(exchange.url);
    return shortcut?.mount === mount && shortcut.fits(exchange) ? shortcut : undefined;
  }

  /** Call it for a request that has a fresh hit. */
  learn({ mount, exchange }: Visit, plan: Plan): void {
    if (!plan.choice.isFixed || plan.credential || hasNotes(exchange.res)) return;
    // A list could be changed in place, and then still be taken for the same.
    if (plan.setting.some(Array.isArray)) return;
    this.#byUrl.set(exchange.url, new Shortcut(mount, exchange, plan));
  }

  forget({ url }: Exchange): void {
    this.#byUrl.delete(url);
  }
}

/** What a plan comes to, without anything that belongs to its request alone. */
export class Shortcut {
  readonly primary: string;
  readonly rewrittenUrl: string | undefined;
  readonly #setting: Setting;
  readonly #strategy: string | undefined;
  readonly #isIgnored: IsIgnored;
  readonly #hits: Counter;

  constructor(
    readonly mount: Mount,
    { rewrittenUrl }: Exchange,
    { key, setting, choice }: Plan,
  ) {
    this.primary = key.primary;
    this.#setting = setting;
    this.rewrittenUrl = rewrittenUrl;
    this.#strategy = choice.strategy;
    this.#isIgnored = choice.rules.cookies;
    this.#hits = mount.events.requests.counter(choice.strategy, 'hit', 'fresh');
  }

  /** Whether a request for the same URL would come to the same plan. */
  fits(exchange: Exchange): boolean {
    const { req, res, url, rewrittenUrl } = exchange;
    return (
      rewrittenUrl === this.rewrittenUrl &&
      !exchange.isRewriteGuessed &&
      !hasNotes(res) &&
      !whyUnanswerable(req, url) &&
      !credentialOf(req, this.#isIgnored) &&
      settingOf(exchange)?.every((value, index) => value === this.#setting[index]) === true
    );
  }

  lookUp({ req }: Exchange): Awaitable<Lookup | undefined> {
    return this.mount.store.lookupLocal(new RequestKey(this.primary, headersOf(req)));
  }

  /** Returns false, having done nothing, unless the entry is fresh. */
  serve(exchange: Exchange, lookup: Lookup | undefined): boolean {
    if (!lookup?.entry || exchange.res.headersSent) return false;
    const { mount } = this;
    const { entry, now } = lookup;
    const ttl = ttlOf(entry, lookup);
    if (ttl <= 0 || !fitsUpstream(entry, exchange.res)) return false;

    const strategy = this.#strategy;
    if (sendPlainHit(mount, exchange, entry, now, ttl)) {
      this.#hits.count += 1;
      mount.events.emit('hit', () => ({
        method: 'GET',
        url: exchange.url,
        strategy,
        kind: 'fresh',
      }));
    } else {
      answer(new Visit(mount, exchange, strategy), entry, now, 'fresh', ttl);
    }
    return true;
  }
}
