import type { Client } from 'pg';
import { setTimeout } from '../../../node/timers';
import { endsOf } from '../../../patches/pg';
import { Connection, sqlStateOf, type Driver } from '../database/connection';
import type { SessionFacts } from '../hooks/session';

/** In milliseconds. */
const TIMEOUT = 10_000;

/**
 * Finds Pgpool-II between the application and a database with replicas. It sends a read to a replica, and
 * the source's question about that connection to the primary, so only its own command gives it away.
 */
export class LoadBalancers {
  /** By address. */
  readonly #known = new Map<string, boolean | 'asking'>();

  /** `found` is called for each, since reads through it have counted as the primary's until then. */
  constructor(
    readonly driver: Driver,
    readonly found: () => Promise<void>,
  ) {}

  /** True if the client's reads are known to be balanced. The first call for a proxy asks it. */
  has(client: Client, { clientPort }: SessionFacts): boolean {
    const { config, localPort } = endsOf(client);
    if (clientPort === localPort) return false;
    const address = `${String(config.host)} ${String(config.port)}`;
    if (!this.#known.has(address))
      void this.#ask(address, new Connection(this.driver, config, TIMEOUT));
    return this.#known.get(address) === true;
  }

  async #ask(address: string, connection: Connection): Promise<void> {
    this.#known.set(address, 'asking');
    try {
      const isBalancing = (await connection.query('PGPOOL SHOW load_balance_mode')) === 'on';
      this.#known.set(address, isBalancing);
      if (isBalancing) await this.found();
    } catch (error) {
      // To PostgreSQL itself, that is a syntax error. After any other failure, a later read asks again.
      if (sqlStateOf(error) === '42601') this.#known.set(address, false);
      else setTimeout(() => this.#known.delete(address), TIMEOUT).unref();
    }
    await connection.close();
  }
}
