import { performance, sleep } from '../../../node/timers';
import { LOCK_NOT_AVAILABLE, sqlStateOf, type Connection } from './connection';
import { CREATE_SCHEMA, DROP_SCHEMA, IS_INSTALLED, TAKE_TURN, textArray } from './scripts';

// Times are milliseconds.

/**
 * Writes queue up behind a statement that waits for a table, so the wait is short. It also ends before
 * PostgreSQL would look for a deadlock, and perhaps abort the application's transaction.
 */
const BLOCKING_WAIT = 250;

/** For another installer. Meanwhile this one holds no lock. */
const TURN_WAIT = 10_000;

/** How long to go on trying for a lock. The pause between tries doubles, up to the longest. */
const [PATIENCE, LONGEST_PAUSE] = [30_000, 2000];

const [UNDEFINED_TABLE, DEADLOCK] = ['42P01', '40P01'];

const isAboutLock = (error: unknown): boolean =>
  [LOCK_NOT_AVAILABLE, DEADLOCK].includes(sqlStateOf(error));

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

/** Takes one table at a time, so that it never holds one table while it waits for another. */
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
export async function tablesOf(connection: Connection, ignored: readonly string[]) {
  if (!(await connection.run<boolean>(`SELECT to_json(${IS_INSTALLED})`))) return undefined;
  return rowsOf<TableStatus>(connection, `tagstamp.tables(${textArray(ignored)})`);
}

function rowsOf<Row>(connection: Connection, call: string): Promise<Row[]> {
  return connection.run(`SELECT coalesce(json_agg(found), '[]') FROM ${call} found`);
}

async function watch(connection: Connection, table: PendingTable): Promise<void> {
  const { relation, name, is_wanted } = table;
  const sql = `SELECT tagstamp.watch(${Number(relation)}::oid, ${String(is_wanted)})`;
  try {
    await change(connection, name, sql, () => cancelAutovacuum(connection, table));
  } catch (error) {
    // A migration has dropped or renamed the table meanwhile.
    if (sqlStateOf(error) !== UNDEFINED_TABLE) throw error;
  }
}

/**
 * Autovacuum gives way only to a statement that has waited for `deadlock_timeout`. So this waits that long,
 * for a lock that holds up no read and no write. It does so for no other holder, which might be aborted.
 */
async function cancelAutovacuum(connection: Connection, table: PendingTable): Promise<void> {
  const wait = await connection.run<number | undefined>(`
    SELECT setting::integer + ${BLOCKING_WAIT} FROM pg_settings WHERE name = 'deadlock_timeout' AND EXISTS (
      SELECT FROM pg_locks JOIN pg_stat_activity USING (pid)
      WHERE relation = ${Number(table.relation)} AND datname = current_database() AND usesysid IS NULL)`);
  if (wait) await connection.run(`LOCK ONLY ${table.name} IN SHARE UPDATE EXCLUSIVE MODE`, wait);
}

/** Runs `sql` in its turn among the installers, and again while it fails to get a lock on `what`. */
async function change(
  connection: Connection,
  what: string,
  sql: string,
  beforeRetry?: () => Promise<void>,
): Promise<void> {
  const script = `SELECT ${TAKE_TURN}; SET LOCAL lock_timeout = ${BLOCKING_WAIT}; ${sql}`;
  const deadline = performance.now() + PATIENCE;
  for (let pause = 0; ; pause = Math.min(2 * pause || BLOCKING_WAIT, LONGEST_PAUSE)) {
    try {
      if (pause > 0) await sleep(pause).then(beforeRetry);
      return await connection.run(script, TURN_WAIT);
    } catch (cause) {
      if (!isAboutLock(cause)) throw cause;
      const message = `Another transaction keeps ${what} locked. Try again when it has ended.`;
      if (performance.now() > deadline) throw new Error(message, { cause });
    }
  }
}
