import type { Client, QueryArrayResult } from 'pg';
import { undoings } from '../../../instrument/patch';
import type { Awaitable } from '../../../node/promises';
import { performance } from '../../../node/timers';
import type { Name } from '../database/catalog';
import { HAS_WAL, IDENTITY, type Identity } from '../database/catalog-sql';
import { AS_TEXT } from '../database/connection';
import type { SessionWrites } from '../writes/session-writes';
import { sendBehindOurs, watchMessages, type MessageWatcher } from './patches';
import { Results } from './results';

export interface Query {
  /** Absent for a kind of query object that does not show it. */
  text: string | undefined;
  values: readonly unknown[];
  /** True for a cursor or a stream, whose rows reach the application before its end. */
  isStreamed: boolean;
}

/** What only the server can tell of a connection. */
export interface SessionFacts extends Identity {
  isReplica: boolean;
  /** How far a replica has replayed the write-ahead log, in bytes. Null where that is not known. */
  replayed: number | null;
  /** As the server sees it. Null on a Unix socket. */
  clientPort: number | null;
  /** That of the transaction in which the question was asked. */
  isolation: string;
  /** Those of the tables that were asked about whose row security did not apply at that moment. */
  bypassed: string[];
}

const bypassedOf = (tables: readonly string[]): string =>
  `ARRAY(SELECT id FROM pg_catalog.unnest('{${tables.map(Number).join()}}'::pg_catalog.oid[]) id
    WHERE NOT pg_catalog.row_security_active(id))`;

const factsWith = (
  tables: readonly string[],
): string => `SELECT pg_catalog.json_build_object(${IDENTITY},
  'bypassed', ${tables.length > 0 ? bypassedOf(tables) : "'[]'::pg_catalog.json"},
  'isReplica', pg_catalog.pg_is_in_recovery(),
  'replayed', CASE WHEN pg_catalog.pg_is_in_recovery() AND ${HAS_WAL}
    THEN pg_catalog.pg_wal_lsn_diff(pg_catalog.pg_last_wal_replay_lsn(), '0/0') END,
  'clientPort', pg_catalog.inet_client_port(),
  'isolation', pg_catalog.current_setting('transaction_isolation'))`;

type Row = (string | null)[];

type Callback = (error: unknown, result: QueryArrayResult<Row>) => void;

/** The state of one of the application's connections. */
export class Session implements MessageWatcher {
  readonly results = new Results();
  /** The latest answer to `ask`. */
  facts: SessionFacts | undefined;
  /** True while there is neither a transaction nor a query. */
  #isIdle: boolean;
  #isInTransaction = false;
  #hasJustAsked = false;
  /** No snapshot that is in use was taken before this `performance.now()` time. */
  #busySince = -Infinity;
  #undoings = undoings;
  /** The texts of the named statements. */
  readonly #texts = new Map<string, string>();
  readonly #temporaries = new Set<string>();

  constructor(
    readonly client: Client,
    /** False if the client may have been in use before it was watched. */
    isNew: boolean,
    /** The client's `query`, without the hook. */
    readonly send: (config: object, callback: Callback) => void,
    readonly writes: SessionWrites,
  ) {
    this.#isIdle = isNew;
    watchMessages(client, this);
    client.on('drain', () => (this.#isIdle = !this.#isInTransaction));
  }

  /** Whether the query that is about to be sent may find a transaction open. */
  get mayBeInTransaction(): boolean {
    return !this.#isIdle;
  }

  /** Whether the query that is about to be sent may run in a transaction from before `time`. */
  mayHaveSnapshotBefore(time: number): boolean {
    return !this.#isIdle && this.#busySince < time;
  }

  /** Call it before any other use. If the hooks were off meanwhile, queries have gone unseen. */
  resume(): void {
    if (this.#undoings === undoings) return;
    this.#undoings = undoings;
    this.#isIdle = this.#hasJustAsked = false;
    this.#busySince = -Infinity;
  }

  /** Each of the application's queries is sent through this. */
  submit({ text }: Query, send: () => unknown): unknown {
    this.writes.addQuery(text, this.#isIdle);
    if (this.#isIdle) this.#busySince = performance.now();
    const hasJustAsked = this.#hasJustAsked;
    this.#isIdle = this.#hasJustAsked = false;
    return hasJustAsked ? sendBehindOurs(this.client, send) : send();
  }

  /** A named statement needs its text only the first time. */
  textOf(name: string, given: string | undefined): string | undefined {
    if (given) this.#texts.set(name, given);
    return this.#texts.get(name);
  }

  addTemporaries(names: readonly string[]): void {
    for (const name of names) this.#temporaries.add(name);
  }

  /** A temporary table hides any other of its name. */
  hasTemporary({ schema, name }: Name): boolean {
    return schema === undefined && this.#temporaries.has(name);
  }

  /** Calls back as `query` does. `secured` has the ids of tables with row security. */
  ask(secured: readonly string[], answered: (facts: SessionFacts | undefined) => void): void {
    this.query(factsWith(secured), [], (row) => {
      if (row) this.facts = JSON.parse(String(row[0])) as SessionFacts;
      answered(row && this.facts);
    });
  }

  /** Calls back before the result of any later query arrives: with a row, unless it has failed. */
  query(text: string, values: readonly unknown[], answered: (row: Row | undefined) => void): void {
    this.#hasJustAsked = true;
    const config = { text, values, rowMode: 'array', types: AS_TEXT };
    this.send(config, (error, result) => {
      const isText = !error && result.fields.every(({ format }) => format === 'text');
      answered(isText ? result.rows[0] : undefined);
    });
  }

  // The server's messages, as `MessageWatcher` describes them.

  notice(text: string): boolean {
    return this.writes.addNotice(text);
  }

  commandComplete(tag: string): void {
    this.results.end();
    this.writes.addCommand(tag);
  }

  readyForQuery(isInTransaction: boolean): Awaitable<void> {
    this.#isInTransaction = isInTransaction;
    if (!isInTransaction) this.#busySince = performance.now();
    return this.writes.queryEnded(isInTransaction);
  }

  failed(): Awaitable<void> {
    return this.writes.mayHaveCommitted();
  }
}
