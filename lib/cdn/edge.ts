import { isRead } from '../http/request';
import { aroundRequests } from '../instrument/servers';
import { allowCloning } from '../instrument/structured-clone';
import { outsideScope } from '../node/context';
import { HeaderReads } from '../node/intercept/header-reads';
import { within } from '../node/timers';
import { Counter } from '../observability/prometheus';
import type { EdgeHeads } from '../response/handle-request';
import type { LookupResult } from '../response/lookup-result';
import type { CacheState } from '../response/middleware';
import type { RequestContext } from '../response/request-context';
import type { Entry } from '../stores/store';
import type { Chooser } from '../strategies/chooser';
import { EdgeHead } from './head/edge-head';
import type { Cdns } from './head/offer';
import { SurrogateKeys } from './keys';
import { edgeMetrics } from './metrics';
import type { Provider, Target } from './provider';
import { Purger } from './purges/purger';

/** How long `close` waits for the last purges, in milliseconds. */
const LONGEST_CLOSE = 2000;

/** All that one cache does for its CDNs: it writes their headers, and sends their purges. */
export class Edge implements EdgeHeads, Cdns {
  readonly keys: SurrogateKeys;
  readonly #hits = new Counter(['result']);
  readonly #purgers: Purger[];
  /** Keeps a response's head. In a `WeakMap`, every request would survive a garbage collection. */
  readonly #head = Symbol('tagstamp edge');
  #hasStarted = false;
  #isObserving = false;

  constructor(
    readonly cache: CacheState,
    readonly providers: readonly Provider[],
  ) {
    const salt = providers.map((it) => it.secret()).join();
    const keys = (this.keys = new SurrogateKeys(cache.isStoreRemote ? undefined : salt));
    const outer = targetsOf(providers.filter((it) => !it.isInner));
    // After a soft purge it would give the old page to the CDN in front, which would take it for fresh.
    const hardened = (it: Target): Target =>
      outer.length > 0 ? { ...it, hasSoftPurge: false } : it;
    const inner = targetsOf(providers.filter((it) => it.isInner)).map(
      (target) => new Purger(cache, keys, hardened(target), []),
    );
    this.#purgers = [...inner, ...outer.map((target) => new Purger(cache, keys, target, inner))];
  }

  /**
   * Call it for each middleware. A worker or a script has none, and leaves its purges to the processes
   * that serve pages, whose `version` it need not share.
   */
  start(): void {
    if (this.#hasStarted) return;
    this.#hasStarted = true;
    outsideScope(() => this.#purgers.forEach((purger) => purger.start()));
  }

  /** No middleware runs at the edge, so the headers and the rows that any of it reads are observed. */
  prepareFor({ hasCdnTtl, mayObserve }: Chooser): void {
    if (!hasCdnTtl || this.cache.events.isClosed) return;
    if (this.cache.sources.length > 0) this.cache.auto.followArrivals();
    if (!mayObserve || this.#isObserving) return;
    this.#isObserving = true;
    // A call of `structuredClone(req.headers)` takes the function before it asks for the headers.
    allowCloning();
    const stop = aroundRequests((req, res, emit) => {
      if (isRead(req.method ?? '')) HeaderReads.onArrival(req, res);
      return emit();
    });
    this.cache.untilClosed(stop);
  }

  get refusal(): Purger['refusal'] {
    return this.#purgers.find((purger) => purger.refusal)?.refusal;
  }

  watch(context: RequestContext): void {
    const { subrequest, enclosing } = context.state;
    if (subrequest || enclosing) return;
    const head = this.#headOf(context);
    if (head) head.enter(context);
    else Reflect.set(context.state, this.#head, new EdgeHead(this, this.#hits, context));
  }

  offer(lookup: LookupResult, entry: Entry): void {
    this.#headOf(lookup.context)?.offer(lookup, entry);
  }

  metrics(): string {
    return edgeMetrics(this.#purgers, this.#hits);
  }

  async close(): Promise<void> {
    this.#hasStarted = true;
    await within(LONGEST_CLOSE, Promise.all(this.#purgers.map((it) => it.close())), undefined);
  }

  #headOf({ state }: RequestContext): EdgeHead | undefined {
    return Reflect.get(state, this.#head) as EdgeHead | undefined;
  }
}

/** Each of them once. */
function targetsOf(providers: readonly Provider[]): Target[] {
  return [...new Map(providers.flatMap((it) => it.targets).map((it) => [it.id, it])).values()];
}
