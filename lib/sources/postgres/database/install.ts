import { performance, sleep } from '../../../node/timers';
import { LOCK_NOT_AVAILABLE, sqlStateOf, type Connection } from './connection';
import { CREATE_SCHEMA, DROP_SCHEMA, IS_INSTALLED, TAKE_TURN, textArray } from './scripts';

// Times are milliseconds.

/**
 * Writes queue up behind a statement that waits for a table, so the wait is short. It also ends before
 * PostgreSQL would look for a deadlock, and perhaps abort the application's transaction.
 */
const BLOCKING_WAIT = 250;

/** For a lock whose waiting holds up no read and no write. */
const HARMLESS_WAIT = 10_000;

/** How long to go on trying for a lock. The pause between tries doubles, up to the longest. */
const [PATIENCE, LONGEST_PAUSE] = [30_000, 2000];

const UNDEFINED_TABLE = '42P01';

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
  await change(connection, 'the schema tagstamp', CREATE_SCHEMA);
  const pending = await rowsOf<PendingTable>(connection, `tagstamp.pending(${textArray(ignored)})`);
  for (const table of pending) await watch(connection, table);
}

export async function uninstall(connection: Connection): Promise<void> {
  for (const table of (await tablesOf(connection, [])) ?? []) {
    if (table.has_triggers && table.is_owned)
      await watch(connection, { ...table, is_wanted: false });
  }
  await change(connection, 'a table with triggers', DROP_SCHEMA);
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
  const { relation, name, is_wanted } = table;
  // Autovacuum gives way only to a statement that has waited for a second. This lock is enough for that.
  const first = `LOCK TABLE ONLY ${name} IN SHARE UPDATE EXCLUSIVE MODE;`;
  const sql = `SELECT tagstamp.watch(${Number(relation)}::oid, ${String(is_wanted)})`;
  try {
    await change(connection, name, sql, first);
  } catch (error) {
    // A migration has dropped or renamed the table meanwhile.
    if (sqlStateOf(error) !== UNDEFINED_TABLE) throw error;
  }
}

/** Runs `sql` in its turn among the installers, and again while it fails to get a lock on `what`. */
async function change(
  connection: Connection,
  what: string,
  sql: string,
  first = '',
): Promise<void> {
  const script = `SELECT ${TAKE_TURN}; ${first} SET LOCAL lock_timeout = ${BLOCKING_WAIT}; ${sql}`;
  const deadline = performance.now() + PATIENCE;
  for (let pause = BLOCKING_WAIT; ; pause = Math.min(2 * pause, LONGEST_PAUSE)) {
    try {
      return await connection.run(script, HARMLESS_WAIT);
    } catch (cause) {
      if (sqlStateOf(cause) !== LOCK_NOT_AVAILABLE) throw cause;
      const message = `Another transaction keeps ${what} locked. Try again when it has ended.`;
      if (performance.now() > deadline) throw new Error(message, { cause });
    }
    await sleep(pause);
  }
}
