import type { Client, ClientConfig, QueryResult } from 'pg';
import { outsideRendering } from '../../../core/ambient/ambient-rendering';
import { messageOrCode, TagstampError } from '../../../errors';
import { leaveAlone } from '../hooks/own-clients';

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

/** A connection of the source's own. It connects on demand, and keeps no process alive while idle. */
export class Connection {
  readonly #config: ClientConfig;
  #client: OwnClient | undefined;

  /** `timeout` is in milliseconds, for connecting and for each call. */
  constructor(
    readonly driver: Driver,
    config: ClientConfig,
    readonly timeout: number,
  ) {
    this.#config = config;
  }

  /** Runs statements as one transaction. The last one must give JSON, or nothing. */
  async run<Result = void>(sql: string): Promise<Result> {
    try {
      const client = this.#client ?? (await this.#connect());
      client.ref();
      const results: unknown = await client.query({
        text: PREAMBLE + sql,
        rowMode: 'array',
        types: AS_TEXT,
      });
      client.unref();
      const [json] = (results as QueryResult<[string | null]>[]).at(-1)?.rows[0] ?? [];
      return (json ? JSON.parse(json) : undefined) as Result;
    } catch (error) {
      void this.close();
      throw error;
    }
  }

  async close(): Promise<void> {
    const client = this.#client;
    this.#client = undefined;
    client?.ref();
    await client?.end();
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
    await outsideRendering(() => client.connect());
    return client;
  }
}

/** What to do about an error of PostgreSQL, by its SQLSTATE. */
const REMEDIES: Record<string, string> = {
  '3F000': 'Call db.install(), or run the output of `tagstamp postgres sql`.',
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
  const problem = messageOrCode(cause).replace(/\.?$/, '.');
  const message = `${what}: ${problem} ${REMEDIES[sqlStateOf(cause)] ?? ''}`.trimEnd();
  return new TagstampError('TAGSTAMP_SOURCE_FAILED', message, { cause });
}
