import type { Client } from 'pg';
import type { Invalidator } from '../../../engine/invalidator';
import { setTimeout } from '../../../node/timers';
import { Connection, sqlStateOf, type Driver } from '../database/connection';
import { endsOf } from '../hooks/patches';
import type { SessionFacts } from '../hooks/session';
import { TAGS } from '../tags';

/** In milliseconds. */
const TIMEOUT = 5000;

/** `silent` is a proxy that has not answered, as a Pgpool-II without a free child does not. */
export type Route = 'direct' | 'balanced' | 'asking' | 'silent';

/**
 * Finds Pgpool-II between the application and a database with replicas. It sends a read to a replica, and
 * the source's question about that connection to the primary, so only its own command gives it away.
 */
export class LoadBalancers {
  /** By address. */
  readonly #routes = new Map<string, Route>();
  /** The addresses that are not to be asked again, or not yet. */
  readonly #asked = new Set<string>();

  constructor(
    readonly driver: Driver,
    readonly invalidator: Invalidator,
  ) {}

  /** The first call for a proxy asks it. */
  routeOf(client: Client, { clientPort }: SessionFacts): Route {
    const { config, localPort } = endsOf(client);
    if (clientPort === localPort) return 'direct';
    const address = `${String(config.host)} ${String(config.port)}`;
    if (!this.#asked.has(address))
      void this.#ask(address, new Connection(this.driver, config, TIMEOUT));
    return this.#routes.get(address) ?? 'asking';
  }

  async #ask(address: string, connection: Connection): Promise<void> {
    this.#asked.add(address);
    const route = await connection.query('PGPOOL SHOW load_balance_mode').then(
      (mode): Route => (mode === 'on' ? 'balanced' : 'direct'),
      // To PostgreSQL itself, that is a syntax error.
      (error: unknown): Route => (sqlStateOf(error) === '42601' ? 'direct' : 'silent'),
    );
    this.#routes.set(address, route);
    if (route === 'silent') setTimeout(() => this.#asked.delete(address), TIMEOUT).unref();
    // Reads through it were stored while no replica was known.
    if (route === 'balanced') void this.invalidator.invalidateOrReport([TAGS.all]);
    await connection.close().catch(() => undefined);
  }
}
