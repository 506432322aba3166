import { isRead } from '../http/request';
import { aroundRequests } from '../instrument/servers';
import { outsideScope } from '../node/context';
import { HeaderReads } from '../node/intercept/header-reads';
import { within } from '../node/timers';
import { Counter } from '../observability/prometheus';
import type { EdgeHeads } from '../response/handle-request';
import type { LookupResult } from '../response/lookup-result';
import type { CacheState } from '../response/middleware';
import type { RequestContext } from '../response/request-context';
import type { Entry } from '../stores/store';
import { EdgeHead, type Cdns } from './head/edge-head';
import { edgeMetrics } from './metrics';
import type { Provider } from './provider';
import { Purger } from './purges/purger';

/** How long `close` waits for the last purges, in milliseconds. */
const LONGEST_CLOSE = 2000;

/** All that one cache does for its CDNs: it writes their headers, and sends their purges. */
export class Edge implements EdgeHeads, Cdns {
  readonly hits = new Counter(['result']);
  readonly #purgers: Purger[];
  /** Keeps a response's head. In a `WeakMap`, every request would survive a garbage collection. */
  readonly #head = Symbol('tagstamp edge');
  #hasStarted = false;
  #isObserving = false;

  constructor(
    readonly cache: CacheState,
    readonly providers: readonly Provider[],
  ) {
    const purgersOf = (isInner: true | undefined, inner: readonly Purger[]): Purger[] => {
      const targets = providers.flatMap((it) => (it.isInner === isInner ? it.targets : []));
      const distinct = new Map(targets.map((target) => [target.id, target]));
      return Array.from(distinct.values(), (target) => new Purger(cache, target, inner));
    };
    const inner = purgersOf(true, []);
    this.#purgers = [...inner, ...purgersOf(undefined, inner)];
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

  /** No middleware runs at the edge, so a header that any of it reads has to select the page there. */
  observeRequests(): void {
    if (this.#isObserving || this.cache.events.isClosed) return;
    this.#isObserving = true;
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
    else Reflect.set(context.state, this.#head, new EdgeHead(this, context));
  }

  offer(lookup: LookupResult, entry: Entry): void {
    this.#headOf(lookup.context)?.offer(lookup, entry);
  }

  metrics(): string {
    return edgeMetrics(this.#purgers, this.hits);
  }

  async close(): Promise<void> {
    this.#hasStarted = true;
    await within(LONGEST_CLOSE, Promise.all(this.#purgers.map((it) => it.close())), undefined);
  }

  #headOf({ state }: RequestContext): EdgeHead | undefined {
    return Reflect.get(state, this.#head) as EdgeHead | undefined;
  }
}
