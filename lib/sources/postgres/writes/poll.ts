import type { Change } from '../../shared/change-set';
import { HAS_WAL, IDENTITY, type Identity } from '../database/catalog-sql';
import type { Connection } from '../database/connection';
import { hasSameRelations, HORIZON_SETTING } from '../database/schema-stamp-sql';
import { SAME_RELATIONS_SETTING } from '../database/schema-stamp-sql';
import type { Stamp } from '../database/schema-stamp-sql';
import { FORMAT, literal } from '../database/scripts';

/** What `tagstamp.changes` gives. */
interface Outbox {
  generation: string;
  snapshot: string;
  changes: Change[];
  /** True if changes that the earlier snapshot had not seen are no longer known. */
  hasGap: boolean;
  /** Changes with the schema. Present if it was asked for, and the installation is recent enough. */
  stamp?: Stamp | null;
}

interface Server extends Identity {
  hasReplicas: boolean;
  /** How far the write-ahead log has been filled, and written out. Present if it was asked for. */
  wal: [inserted: number, written: number] | null;
}

export type Poll = Outbox & Server;

export interface StampQuestion {
  horizon: string;
  /** For `hasSameRelations`. */
  file: number;
}

export interface Question {
  /** A snapshot. Without one, the answer has no changes. */
  since: string | undefined;
  /** With this, the answer has a `stamp`. */
  stamp?: StampQuestion | undefined;
  needsWal: boolean;
}

/** Asks what has been committed since a snapshot. */
export async function poll(connection: Connection, question: Question): Promise<Poll> {
  const found =
    (await readOutbox(connection, question)) ??
    // The first try has used up what the backend knew for the stamp.
    (await maintain(connection).then(() =>
      readOutbox(connection, { ...question, stamp: undefined }),
    ));
  if (!found) throw new Error('Another transaction is still starting the outbox afresh.');
  return found;
}

/** Starts a generation if there is none, and prunes the outbox if that is due. */
export function maintain(connection: Connection): Promise<void> {
  return connection.run('SELECT tagstamp.maintain()');
}

const WAL = `CASE WHEN ${HAS_WAL}
  THEN json_build_array(pg_current_wal_insert_lsn() - '0/0', pg_current_wal_lsn() - '0/0') END`;

/** A statement of its own, so that the stamp's snapshot sees each change that this has heard of. */
const askForStamp = ({ horizon, file }: StampQuestion): string => `
  SELECT set_config('${HORIZON_SETTING}', ${literal(horizon)}, true),
    set_config('${SAME_RELATIONS_SETTING}', ${hasSameRelations(file)}::text, true);`;

/** Returns `undefined` if there is no generation. */
async function readOutbox(connection: Connection, question: Question): Promise<Poll | undefined> {
  const { since, stamp, needsWal } = question;
  // Arguments are evaluated in order, so the log is read after the changes.
  const sql = `${stamp ? askForStamp(stamp) : ''}
  SELECT json_build_object('format', tagstamp.format(), ${IDENTITY},
    'outbox', tagstamp.changes(${since ? literal(since) : 'pg_current_snapshot()'}),
    'hasReplicas', EXISTS (SELECT FROM pg_stat_get_wal_senders()), 'wal', ${needsWal ? WAL : 'NULL'})`;
  type Answer = Server & { format: number; outbox: Outbox | null };
  const { format, outbox, ...server } = await connection.run<Answer>(sql);
  if (format !== FORMAT)
    throw new Error(`The schema tagstamp has format ${format}. Upgrade tagstamp.`);
  return outbox ? { ...outbox, ...server } : undefined;
}
