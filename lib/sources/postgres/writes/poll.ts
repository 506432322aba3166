import { FINGERPRINT, IDENTITY, type Identity } from '../database/catalog-sql';
import type { Connection } from '../database/connection';
import { FORMAT, literal } from '../database/scripts';
import type { Change } from './change-set';

/** What `tagstamp.changes` gives. */
interface Outbox {
  generation: string;
  snapshot: string;
  changes: Change[];
  /** True if rows that the earlier snapshot had not seen have been pruned. */
  hasGap: boolean;
}

export interface Poll extends Outbox, Identity {
  /** Changes with the schema. */
  fingerprint: string;
}

/** Asks what has been committed since a snapshot. Without one, it gives no changes. */
export async function poll(
  connection: Connection,
  since: string | undefined,
  previous: Poll | undefined,
): Promise<Poll> {
  const found =
    (await readOutbox(connection, since)) ??
    (await maintain(connection).then(() => readOutbox(connection, since)));
  if (!found) throw new Error('Another transaction is still starting the outbox afresh.');

  // The schema cannot have changed if no transaction has ended.
  const isIdle = found.generation === previous?.generation && found.snapshot === previous.snapshot;
  const fingerprint = isIdle
    ? previous.fingerprint
    : await connection.run<string>(`SELECT to_json(${FINGERPRINT})`);
  return { ...found, fingerprint };
}

/** Starts a generation if there is none, and prunes the outbox if that is due. */
export function maintain(connection: Connection): Promise<void> {
  return connection.run('SELECT tagstamp.maintain()');
}

/** Returns `undefined` if there is no generation. */
async function readOutbox(
  connection: Connection,
  since: string | undefined,
): Promise<(Outbox & Identity) | undefined> {
  const sql = `SELECT json_build_object('format', tagstamp.format(), ${IDENTITY},
    'outbox', tagstamp.changes(${since ? literal(since) : 'pg_current_snapshot()'}))`;
  type Answer = Identity & { format: number; outbox: Outbox | null };
  const { format, outbox, ...identity } = await connection.run<Answer>(sql);
  if (format !== FORMAT)
    throw new Error(`The schema tagstamp has format ${format}. Upgrade tagstamp.`);
  return outbox ? { ...outbox, ...identity } : undefined;
}
