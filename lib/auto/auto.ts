// `ttl: 'auto'`. An entry lasts until a tag is invalidated, and no longer than anything else that it has read.
import type { Engine } from '../engine/engine';
import type { Unfollowed } from '../engine/unfollowed';
import { recentNames } from '../util';
import { watchArrivals } from './arrival';
import { watchConnections } from './connections/sockets';
import { watchServices } from './services/watch';

/** One cache's part in it. Nothing is watched until `start`. */
export class Auto {
  /** @internal For each route or memo that has used a connection, that connection. */
  readonly connections = recentNames<Unfollowed>(2 ** 20);
  readonly #ignoredHosts: ReadonlySet<string>;
  #hasStarted = false;
  #followsArrivals = false;

  constructor(
    readonly engine: Engine,
    ignoreHosts: readonly string[],
  ) {
    this.#ignoredHosts = new Set(ignoreHosts);
  }

  /** Call it for each policy or memo with `ttl: 'auto'`. */
  start(): void {
    if (this.#hasStarted || this.engine.events.isClosed) return;
    this.#hasStarted = true;
    this.engine.requireScopes();
    watchConnections();
    this.engine.untilClosed(watchServices());
    this.followArrivals();
  }

  /** Only the part that sees what middleware before the cache reads from the sources. */
  followArrivals(): void {
    if (!this.#followsArrivals) this.engine.untilClosed(watchArrivals(this.engine));
    this.#followsArrivals = true;
  }

  counts({ peer, isCovered }: Unfollowed): boolean {
    const hosts = this.#ignoredHosts;
    return !isCovered && !(peer && (hosts.has(peer.name) || hosts.has(peer.host)));
  }
}
