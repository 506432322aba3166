import { Connection, sourceFailure, type Driver } from '../sources/postgres/database/connection';
import { tablesOf, type TableStatus } from '../sources/postgres/database/install';
import { DROP_SCHEMA, installScript } from '../sources/postgres/database/scripts';
import { checkUrl } from '../sources/postgres/options';
import { asUsageError, CliError, EXIT, printable, type CommandLine, type Result } from './usage';

export function postgresSql({ ignore = [], uninstall }: CommandLine): Result {
  const sql = uninstall ? DROP_SCHEMA : installScript(ignore);
  return { text: sql, data: { sql } };
}

export async function postgresStatus(line: CommandLine): Promise<Result> {
  const tables = await readTables(line);
  if (!tables) {
    const message =
      'tagstamp is not installed in this database. Call db.install(), or run the output of tagstamp postgres sql.';
    throw new CliError(message, EXIT.noCache);
  }
  const count = (...states: TableStatus['state'][]): number =>
    tables.filter(({ state }) => states.includes(state)).length;
  const lacking = count('missing', 'unsupported');
  const lines = [
    `Tables with triggers: ${count('watched', 'outdated')}. Without: ${lacking}. Ignored: ${count('ignored')}.`,
    ...tables.flatMap((table) =>
      table.state === 'watched' ? [] : `  ${table.name}: ${noteOn(table)}`,
    ),
  ];
  return {
    text: lines.map(printable).join('\n'),
    data: { tables: tables.map(({ name, state }) => ({ name, state })) },
    code: lacking > 0 ? EXIT.failed : EXIT.done,
  };
}

function noteOn({ state, is_owned }: TableStatus): string {
  const remedy = is_owned ? 'Install again.' : "Install as the table's owner, or ignore it.";
  if (state === 'missing') return `no triggers. ${remedy}`;
  if (state === 'outdated')
    return `its name or its keys have changed, which may cost hits. ${remedy}`;
  if (state === 'ignored') return 'ignored.';
  return 'can have no triggers, since logical replication writes to it or it has a foreign partition.';
}

async function readTables(line: CommandLine): Promise<TableStatus[] | undefined> {
  const { database = process.env.DATABASE_URL, ignore = [], timeout } = line;
  if (!database) throw new CliError('Give --database postgres://host/name, or set DATABASE_URL.');
  const connectionString = asUsageError(() => checkUrl('The database URL', database));
  const connection = new Connection(loadPg(), { connectionString }, timeout);
  try {
    return await tablesOf(connection, ignore);
  } catch (error) {
    throw sourceFailure('PostgreSQL could not be asked', error);
  } finally {
    await connection.close();
  }
}

function loadPg(): Driver {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- it is an optional peer
    return require('pg') as Driver;
  } catch {
    const message =
      'This needs the package pg, which could not be loaded: npm install pg libpg-query';
    throw new CliError(message, EXIT.failed);
  }
}
