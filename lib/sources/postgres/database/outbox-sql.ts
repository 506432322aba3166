// The outbox, in which triggers record each write for the caches that follow the database.
// docs/postgres-format.md describes it. Any change here needs a new `REVISION`, or a new `FORMAT` if
// released processes could not work with it.
import { HORIZON_SETTING, OTHERS_STAMP, RELATIONS_STAMP } from './schema-stamp-sql';
import { SAME_RELATIONS_SETTING } from './schema-stamp-sql';

/** Begins the notice that tells a connection of its own write. */
export const NOTICE_PREFIX = 'tagstamp changed ';

/** After how many new rows a cache prunes, and after how many a writer does. */
const [CACHE_PRUNES, WRITER_PRUNES] = [10_000, 40_000];

/** The most rows that a cache deletes at a time, and the most that a writer does. */
const [CACHE_DELETES, WRITER_DELETES] = [50_000, 4000];

/** If a cache finds more new rows, it is told only which tables they are about. */
const MOST_CHANGES = 1000;

/** Keeps a caller's `search_path` from choosing what a function runs. */
export const SAFE_PATH = 'SET search_path = pg_catalog, pg_temp';

/** The outbox's size changes faster than its statistics, so a plan must not rest on them. */
const BY_INDEX = 'SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off';

/** Not empty in a transaction of many writes: the labels of the tables that it has recorded whole. */
export const BATCH_SETTING = 'tagstamp.batch';

const IS_CURRENT = 'origin = tagstamp.origin()';

export const OUTBOX_TABLES = `
-- One row for each statement that has changed a table. A null in keys stands for all rows.
-- An empty label stands for a transaction whose rows have been lost.
CREATE UNLOGGED TABLE IF NOT EXISTS tagstamp.outbox (
  xid xid8 NOT NULL DEFAULT pg_current_xact_id(),
  id uuid NOT NULL,
  label text NOT NULL,
  keys text[]
);
IF to_regclass('tagstamp.outbox_xid_idx') IS NULL THEN CREATE INDEX ON tagstamp.outbox (xid); END IF;

-- The one row of this origin is the generation. A crash or a failover empties both tables.
-- There is no key, so that a dump can be restored beside that row.
CREATE UNLOGGED TABLE IF NOT EXISTS tagstamp.state (
  is_only boolean NOT NULL DEFAULT true CHECK (is_only),
  generation uuid NOT NULL DEFAULT gen_random_uuid(),
  origin text NOT NULL,
  -- The next prune gives up the rows that this snapshot sees.
  mark pg_snapshot NOT NULL,
  marked_at timestamptz NOT NULL,
  -- The rows that this snapshot sees may be gone.
  pruned pg_snapshot
);
`;

export const OUTBOX_FUNCTIONS = `
-- Changes when the server restarts, or when a dump is restored.
CREATE OR REPLACE FUNCTION tagstamp.origin() RETURNS text LANGUAGE plpgsql STABLE ${SAFE_PATH} AS $$
BEGIN
  RETURN floor(extract(epoch FROM pg_postmaster_start_time()) * 1000)::bigint
    || ' ' || pg_relation_filenode('tagstamp.outbox');
END $$;

-- Gives up the rows before the mark, if it is that old and has that many rows after it. Then deletes
-- some of the rows that are given up. It never waits for a lock.
CREATE OR REPLACE FUNCTION tagstamp.prune(least_age interval, least_rows integer) RETURNS void
LANGUAGE plpgsql ${SAFE_PATH} ${BY_INDEX} SET lock_timeout = '1ms' AS $$
DECLARE
  state record;
BEGIN
  -- Without a generation nobody follows, so every row is given up.
  SELECT s.ctid AS place, mark, marked_at, latest,
    CASE WHEN generation IS NULL THEN latest ELSE pruned END AS pruned INTO state
  FROM pg_current_snapshot() latest LEFT JOIN tagstamp.state s ON ${IS_CURRENT};

  IF state.marked_at < now() - least_age THEN
    PERFORM FROM tagstamp.outbox WHERE xid >= pg_snapshot_xmax(state.mark)
      AND xid < pg_snapshot_xmax(state.latest) OFFSET least_rows LIMIT 1;
    IF FOUND THEN
      UPDATE tagstamp.state SET pruned = mark, mark = state.latest, marked_at = now()
      WHERE ctid = (SELECT ctid FROM tagstamp.state WHERE ctid = state.place FOR UPDATE SKIP LOCKED);
      IF FOUND THEN state.pruned := state.mark; END IF;
    END IF;
  END IF;

  -- least_rows tells a cache from a writer, since another argument would make a second function.
  DELETE FROM tagstamp.outbox WHERE ctid = ANY (ARRAY(
    SELECT ctid FROM tagstamp.outbox
    WHERE xid < pg_snapshot_xmax(state.pruned) AND pg_visible_in_snapshot(xid, state.pruned)
      AND xid IS DISTINCT FROM pg_current_xact_id_if_assigned()
    LIMIT CASE least_rows WHEN ${CACHE_PRUNES} THEN ${CACHE_DELETES} ELSE ${WRITER_DELETES} END
    FOR UPDATE SKIP LOCKED));
END $$;

-- Starts a generation, unless there is exactly one. It never waits for another transaction.
CREATE OR REPLACE FUNCTION tagstamp.begin_generation() RETURNS void LANGUAGE plpgsql ${SAFE_PATH} AS $$
BEGIN
  IF (SELECT count(*) FROM tagstamp.state WHERE ${IS_CURRENT}) = 1 THEN RETURN; END IF;
  IF NOT pg_try_advisory_xact_lock(hashtext('tagstamp'), hashtext('generation')) THEN RETURN; END IF;
  IF (SELECT count(*) FROM tagstamp.state WHERE ${IS_CURRENT}) = 1 THEN RETURN; END IF;
  DELETE FROM tagstamp.state
    WHERE ctid = ANY (ARRAY(SELECT ctid FROM tagstamp.state FOR UPDATE SKIP LOCKED));
  IF EXISTS (SELECT FROM tagstamp.state WHERE ${IS_CURRENT}) THEN RETURN; END IF;
  INSERT INTO tagstamp.state (origin, mark, marked_at)
    VALUES (tagstamp.origin(), pg_current_snapshot(), now());

  -- A prepared transaction outlives a crash, and its rows do not. Any writer outlives a dropped outbox.
  WITH locks AS MATERIALIZED (SELECT * FROM pg_locks),
    here AS (SELECT oid FROM pg_database WHERE datname = current_database())
  INSERT INTO tagstamp.outbox (xid, id, label)
  SELECT (pg_current_xact_id()::text::numeric - age(lost) + age(pg_current_xact_id()::xid))::text::xid8,
    gen_random_uuid(), '' FROM (
    SELECT transaction AS lost FROM pg_prepared_xacts WHERE database = current_database()
    UNION ALL SELECT transactionid FROM locks
    WHERE locktype = 'transactionid' AND granted AND pid <> pg_backend_pid() AND virtualtransaction IN (
      SELECT virtualtransaction FROM locks WHERE database = (TABLE here) AND mode = 'RowExclusiveLock'
      GROUP BY 1 HAVING NOT bool_or(relation = 'tagstamp.outbox'::regclass))
  ) running;
END $$;

-- A cache calls this every few seconds.
CREATE OR REPLACE FUNCTION tagstamp.maintain() RETURNS void
LANGUAGE sql SECURITY DEFINER ${SAFE_PATH} ${BY_INDEX} AS $$
  SELECT tagstamp.begin_generation();
  SELECT tagstamp.prune('5 s', ${CACHE_PRUNES});
  -- A dump from another server has rows of transactions that this one has not had.
  DELETE FROM tagstamp.outbox WHERE xid >= pg_snapshot_xmax(pg_current_snapshot()) AND label <> '';
$$;

-- The triggers call this, with their own search_path.
CREATE OR REPLACE FUNCTION tagstamp.record(label text, keys text[]) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  id uuid := gen_random_uuid();
  setting text;
  deadline timestamptz;
BEGIN
  IF to_regclass('tagstamp.outbox') IS NULL THEN RETURN; END IF;
  INSERT INTO tagstamp.outbox (id, label, keys) VALUES (id, label, keys);

  -- INFO reaches a client whatever its client_min_messages. PostgreSQL's own programs would print it.
  setting := current_setting('application_name');
  IF setting NOT IN ('psql', 'pg_restore', 'pgbench') THEN
    RAISE INFO '${NOTICE_PREFIX}%', json_build_object('id', id, 'label', label, 'keys', keys);
  -- A pooler may have left that name there. The connection then began with another.
  ELSIF set_config('application_name', NULL, true) <> setting THEN
    setting := set_config('application_name', setting, true);
    RAISE INFO '${NOTICE_PREFIX}%', json_build_object('id', id, 'label', label, 'keys', keys);
  END IF;

  -- About one write in 1,000 looks after the outbox, which keeps it bounded while no cache runs.
  -- A sequence would change the writer's lastval(), and random() its series after setseed().
  IF uuid_hash(id) % 1024 <> 0 THEN RETURN; END IF;
  -- A serializable one that reads the outbox may make others fail, so far fewer of those do.
  IF current_setting('transaction_isolation') = 'serializable' AND uuid_hash(id) % 524288 <> 0 THEN
    RETURN;
  END IF;
  deadline := statement_timestamp() + nullif(current_setting('statement_timeout')::interval, '0');
  IF clock_timestamp() + '50 ms' > deadline THEN RETURN; END IF;

  BEGIN
    PERFORM FROM tagstamp.outbox WHERE xid = pg_current_xact_id() ORDER BY xid OFFSET ${MOST_CHANGES} LIMIT 1;
    IF NOT FOUND THEN
      PERFORM tagstamp.prune('0 s', ${WRITER_PRUNES});
    ELSIF coalesce(current_setting('${BATCH_SETTING}', true), '') = '' THEN
      setting := set_config('${BATCH_SETTING}', ' ', true);
    END IF;
  EXCEPTION
    -- The write had time to spare, so its timeout is our doing. Any other cancellation goes on.
    WHEN query_canceled THEN IF deadline IS NULL OR clock_timestamp() < deadline THEN RAISE; END IF;
    WHEN OTHERS THEN NULL;
  END;
END $$;

-- What has been committed since an earlier snapshot. Null if there is no generation yet.
CREATE OR REPLACE FUNCTION tagstamp.changes(since pg_snapshot) RETURNS json
LANGUAGE plpgsql STABLE SECURITY DEFINER ${SAFE_PATH} ${BY_INDEX} AS $$
DECLARE
  latest pg_snapshot := pg_current_snapshot();
  ended xid8[] := ARRAY(SELECT xid FROM pg_snapshot_xip(since) xid WHERE pg_visible_in_snapshot(xid, latest));
  horizon integer := age(nullif(current_setting('${HORIZON_SETTING}', true), '')::xid8::xid);
  state record;
  changes json;
  is_lost boolean;
  relations text;
  stamp json;
BEGIN
  SELECT generation, pruned, count(*) OVER () AS generations INTO state
  FROM tagstamp.state WHERE ${IS_CURRENT};
  IF state.generations IS DISTINCT FROM 1 THEN RETURN NULL; END IF;

  SELECT json_agg(change), bool_or(label = '') INTO changes, is_lost FROM (
    SELECT id, label, keys FROM (${changesSince()}) outbox LIMIT ${MOST_CHANGES + 1}
  ) change;
  IF json_array_length(changes) > ${MOST_CHANGES} THEN
    SELECT json_agg(change), bool_or(label = '') INTO changes, is_lost FROM (
      SELECT DISTINCT NULL AS id, label, NULL AS keys FROM (${changesSince()}) outbox
    ) change;
  END IF;

  IF horizon IS NOT NULL THEN
    PERFORM set_config('enable_seqscan', 'on', true);
    IF current_setting('${SAME_RELATIONS_SETTING}', true) IS DISTINCT FROM 'true' THEN
      relations := ${RELATIONS_STAMP};
    END IF;
    stamp := json_build_object('relations', relations, 'others', ${OTHERS_STAMP});
  END IF;

  RETURN json_build_object(
    'generation', state.generation,
    'snapshot', latest,
    'changes', coalesce(changes, '[]'),
    'stamp', stamp,
    'hasGap', is_lost IS TRUE OR state.pruned IS NOT NULL AND (
      pg_snapshot_xmax(state.pruned) > pg_snapshot_xmax(since)
      OR EXISTS (SELECT FROM unnest(ended) xid WHERE pg_visible_in_snapshot(xid, state.pruned))));
END $$;
`;

/** The rows of the transactions that `latest` sees and `since` does not. */
function changesSince(): string {
  return `
      SELECT * FROM tagstamp.outbox WHERE xid >= pg_snapshot_xmax(since) AND xid < pg_snapshot_xmax(latest)
        AND pg_visible_in_snapshot(xid, latest)
      UNION ALL SELECT * FROM tagstamp.outbox WHERE xid = ANY (ended)`;
}
