import type { Client, ClientConfig, QueryResult } from 'pg';
import type { TagstampError } from '../../../errors';
import { outsideScope } from '../../../node/context';
import { clearTimeout, setTimeout } from '../../../node/timers';
import { leaveAlone } from '../../shared/calls';
import { failure } from '../../shared/failure';
import { destroy } from '../hooks/patches';

/** What the source uses of the package `pg`. */
export type Driver = Pick<typeof import('pg'), 'Client' | 'Pool'>;

/** `pg` has these methods, though its types lack them. */
type OwnClient = Client & Record<'ref' | 'unref', () => void>;

/** Every value stays text, whatever parsers the application has given the driver. */
export const AS_TEXT = { getTypeParser: () => String } as unknown as ClientConfig['types'];

/**
 * Whatever the role's defaults are, and without leaving a setting on a pooler's connection. A
 * serializable read of the outbox could make the writers' transactions fail.
 */
const PREAMBLE = `SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
SET LOCAL search_path = pg_catalog, pg_temp; SET LOCAL jit = off; SET LOCAL client_min_messages = error;`;

/**
 * In milliseconds. While the source waits for one lock it may hold another, which a migration needs. So it
 * gives up long before PostgreSQL would look for a deadlock, and perhaps abort the migration.
 */
const LOCK_TIMEOUT = 20;

/** How long a server has to confirm the end of a connection, in milliseconds. */
const END_TIMEOUT = 1000;

export const LOCK_NOT_AVAILABLE = '55P03';

/**
 * A lock, a timeout, or a missing object or privilege leaves the connection as it was. After any other
 * error a new one may do better, as by leading to a new primary.
 */
const HARMLESS = [LOCK_NOT_AVAILABLE, '57014', '3F000', '42P01', '42883', '42501'];

/** A connection of the source's own. It connects on demand, and keeps no process alive while idle. */
export class Connection {
  readonly #config: ClientConfig;
  #client: OwnClient | undefined;

  /** `timeout` is in milliseconds, for connecting and for each call. The server gives up sooner. */
  constructor(
    readonly driver: Driver,
    config: ClientConfig,
    readonly timeout: number,
  ) {
    this.#config = config;
  }

  /** Runs statements as one transaction. The last one must give JSON, or nothing. */
  async run<Result = void>(sql: string, lockTimeout = LOCK_TIMEOUT): Promise<Result> {
    // A backend goes on waiting or working after its client has left, so it needs limits of its own.
    const limits = `SET LOCAL statement_timeout = ${Math.ceil(this.timeout * 0.8)}; SET LOCAL lock_timeout = ${lockTimeout};`;
    const json = await this.query(PREAMBLE + limits + sql);
    return (json ? JSON.parse(json) : undefined) as Result;
  }

  /** Sends a text as it is, and gives the first value of its last result. */
  async query(text: string): Promise<string | undefined> {
    try {
      const client = this.#client ?? (await this.#connect());
      client.ref();
      const results: unknown = await outsideScope(() =>
        client.query({ text, rowMode: 'array', types: AS_TEXT }),
      ).finally(() => client.unref());
      const last = [results as QueryResult<[string | null]>].flat().at(-1);
      return last?.rows[0]?.[0] ?? undefined;
    } catch (error) {
      if (!HARMLESS.includes(sqlStateOf(error))) void this.close();
      throw error;
    }
  }

  async close(): Promise<void> {
    const client = this.#client;
    this.#client = undefined;
    if (!client) return;
    const timer = setTimeout(() => destroy(client), END_TIMEOUT);
    await client.end().finally(() => clearTimeout(timer));
  }

  async #connect(): Promise<OwnClient> {
    const client = new this.driver.Client({
      fallback_application_name: 'tagstamp',
      ...this.#config,
      // `pg` hides a pool's password from a copy of its options.
      password: this.#config.password,
      connectionTimeoutMillis: this.timeout,
      query_timeout: this.timeout,
    }) as OwnClient;
    leaveAlone(client);
    client.on('error', () => void (this.#client === client && this.close()));
    this.#client = client;
    await outsideScope(() => client.connect());
    return client;
  }
}

/** What to do about an error of PostgreSQL, by its SQLSTATE. */
const REMEDIES: Record<string, string> = {
  '3F000': 'Call db.install(), or run the output of `tagstamp postgres sql`.',
  '42P01': 'Call db.install(), which repairs the schema tagstamp.',
  '42883':
    'Call db.install(), which repairs the schema tagstamp. It needs PostgreSQL 13 or later itself, and not a database that only speaks its protocol.',
  '55P03': 'Another transaction holds a lock on a table of the schema tagstamp, or of the catalog.',
  '42501':
    'Installing needs a role that owns the tables and may create a schema. Any other role needs GRANT USAGE ON SCHEMA tagstamp.',
  '42P06': 'Rename that schema: tagstamp needs the name for its own.',
  '42704': 'tagstamp needs PostgreSQL 13 or later.',
  '0A000': 'The connection must lead to the primary, not to a replica.',
  '25006': 'The connection must lead to the primary, and be allowed to write.',
};

export function sqlStateOf(error: unknown): string {
  return String((error as { code?: string } | undefined)?.code);
}

export function sourceFailure(what: string, cause: unknown): TagstampError {
  return failure(what, cause, REMEDIES[sqlStateOf(cause)]);
}
