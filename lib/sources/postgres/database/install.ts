import { sleep } from '../../../node/timers';
import { sqlStateOf, type Connection } from './connection';
import { CREATE_SCHEMA, DROP_SCHEMA, IS_INSTALLED, TAKE_TURN, textArray } from './scripts';

/**
 * Queries queue up behind one that waits for a lock, so the wait is short. It also ends before
 * PostgreSQL would look for a deadlock, and perhaps abort the application's transaction.
 */
const LOCK_TIMEOUT = '300ms';

/** How often to try for a table's lock. */
const TRIES = 40;

/** Between tries, in milliseconds. */
const PAUSE = 450;

const LOCK_NOT_AVAILABLE = '55P03';

/** A row of `tagstamp.tables`. */
export interface TableStatus {
  relation: string;
  name: string;
  state: 'watched' | 'outdated' | 'missing' | 'unsupported' | 'ignored';
  has_triggers: boolean;
  is_owned: boolean;
}

interface PendingTable {
  relation: string;
  name: string;
  is_wanted: boolean;
}

/** Takes one table at a time, so that it never holds one lock while it waits for another. */
export async function install(connection: Connection, ignored: readonly string[]): Promise<void> {
  await connection.run(CREATE_SCHEMA);
  const pending = await rowsOf<PendingTable>(connection, `tagstamp.pending(${textArray(ignored)})`);
  for (const table of pending) await watch(connection, table);
}

export async function uninstall(connection: Connection): Promise<void> {
  for (const table of (await tablesOf(connection, [])) ?? []) {
    if (table.has_triggers && table.is_owned)
      await watch(connection, { ...table, is_wanted: false });
  }
  await connection.run(DROP_SCHEMA);
}

/** Returns `undefined` if nothing is installed. */
export async function tablesOf(
  connection: Connection,
  ignored: readonly string[],
): Promise<TableStatus[] | undefined> {
  if (!(await connection.run<boolean>(`SELECT to_json(${IS_INSTALLED})`))) return undefined;
  return rowsOf(connection, `tagstamp.tables(${textArray(ignored)})`);
}

function rowsOf<Row>(connection: Connection, call: string): Promise<Row[]> {
  return connection.run(`SELECT coalesce(json_agg(found), '[]') FROM ${call} found`);
}

async function watch(connection: Connection, table: PendingTable): Promise<void> {
  const sql = `SELECT ${TAKE_TURN}; SET LOCAL lock_timeout = '${LOCK_TIMEOUT}';
    SELECT tagstamp.watch(${Number(table.relation)}::oid, ${String(table.is_wanted)})`;
  for (let tries = 1; ; tries++) {
    try {
      return await connection.run(sql);
    } catch (cause) {
      if (sqlStateOf(cause) !== LOCK_NOT_AVAILABLE) throw cause;
      const message = `Another transaction keeps ${table.name} locked. Try again when it has ended.`;
      if (tries === TRIES) throw new Error(message, { cause });
    }
    await sleep(PAUSE);
  }
}
