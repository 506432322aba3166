// The outbox, in which triggers record each write for the caches that follow the database.
// docs/postgres-format.md describes it. Any change here needs a new `FORMAT` and a migration.

/** Begins the notice that tells a connection of its own write. */
export const NOTICE_PREFIX = 'tagstamp changed ';

/** After how many new rows a cache prunes, and after how many a writer does. */
const [CACHE_PRUNES, WRITER_PRUNES] = [10_000, 50_000];

/** If a cache finds more new rows, it is told only which tables they are about. */
const MOST_CHANGES = 1000;

/** Keeps a caller's `search_path` from choosing what a function runs. */
export const SAFE_PATH = 'SET search_path = pg_catalog, pg_temp';

export const OUTBOX = `
-- One row for each statement that has changed a table. A null in keys stands for all rows.
CREATE UNLOGGED TABLE tagstamp.outbox (
  xid xid8 NOT NULL DEFAULT pg_current_xact_id(),
  id uuid NOT NULL,
  label text NOT NULL,
  keys text[]
);
CREATE INDEX ON tagstamp.outbox (xid);

-- At most one row. A crash or a failover empties both tables, and so starts a new generation.
CREATE UNLOGGED TABLE tagstamp.state (
  is_only boolean PRIMARY KEY DEFAULT true CHECK (is_only),
  generation uuid NOT NULL DEFAULT gen_random_uuid(),
  origin text NOT NULL,
  -- The next prune deletes the rows that this snapshot sees.
  mark pg_snapshot NOT NULL,
  marked_at timestamptz NOT NULL,
  -- The rows that this snapshot sees are gone.
  pruned pg_snapshot
);

-- Changes when the server restarts, or when a dump is restored.
CREATE FUNCTION tagstamp.origin() RETURNS text LANGUAGE sql STABLE ${SAFE_PATH} AS $$
  SELECT floor(extract(epoch FROM pg_postmaster_start_time()) * 1000)::bigint
    || ' ' || pg_relation_filenode('tagstamp.outbox')
$$;

-- Prunes if the mark is that old, and has that many rows after it. It never waits for a lock.
CREATE FUNCTION tagstamp.prune(least_age interval, least_rows integer) RETURNS void
LANGUAGE plpgsql ${SAFE_PATH} AS $$
DECLARE
  due pg_snapshot := (SELECT mark FROM tagstamp.state WHERE marked_at < now() - least_age);
BEGIN
  PERFORM FROM tagstamp.outbox WHERE xid >= pg_snapshot_xmax(due) OFFSET least_rows LIMIT 1;
  IF NOT FOUND THEN RETURN; END IF;
  PERFORM FROM tagstamp.state WHERE mark::text = due::text FOR UPDATE SKIP LOCKED;
  IF NOT FOUND THEN RETURN; END IF;
  DELETE FROM tagstamp.outbox WHERE pg_visible_in_snapshot(xid, due);
  UPDATE tagstamp.state SET pruned = due, mark = pg_current_snapshot(), marked_at = now();
END $$;

-- Starts a generation, unless there is one. It never waits for another transaction.
CREATE FUNCTION tagstamp.begin_generation() RETURNS void LANGUAGE plpgsql ${SAFE_PATH} AS $$
BEGIN
  IF EXISTS (SELECT FROM tagstamp.state WHERE origin = tagstamp.origin()) THEN RETURN; END IF;
  IF NOT pg_try_advisory_xact_lock(hashtext('tagstamp'), hashtext('generation')) THEN RETURN; END IF;
  IF EXISTS (SELECT FROM tagstamp.state WHERE origin = tagstamp.origin()) THEN RETURN; END IF;
  DELETE FROM tagstamp.state;
  DELETE FROM tagstamp.outbox;
  INSERT INTO tagstamp.state (origin, mark, marked_at)
    VALUES (tagstamp.origin(), pg_current_snapshot(), now());
END $$;

-- A cache calls this every few seconds.
CREATE FUNCTION tagstamp.maintain() RETURNS void LANGUAGE sql SECURITY DEFINER ${SAFE_PATH} AS $$
  SELECT tagstamp.begin_generation();
  SELECT tagstamp.prune('5 s', ${CACHE_PRUNES});
$$;

-- The triggers call this, with their own search_path.
CREATE FUNCTION tagstamp.record(label text, keys text[]) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  id uuid := gen_random_uuid();
BEGIN
  IF to_regclass('tagstamp.outbox') IS NULL THEN RETURN; END IF;
  INSERT INTO tagstamp.outbox (id, label, keys) VALUES (id, label, keys);
  -- INFO reaches a client whatever its client_min_messages.
  IF current_setting('application_name') NOT IN ('psql', 'pg_restore', 'pgbench') THEN
    RAISE INFO '${NOTICE_PREFIX}%', json_build_object('id', id, 'label', label, 'keys', keys);
  END IF;

  -- About one write in 1,000 looks after the outbox, which keeps it bounded while no cache runs.
  -- A sequence would change the writer's lastval(), and random() its series after setseed().
  IF uuid_hash(id) % 1024 <> 0 THEN RETURN; END IF;
  -- A serializable one that reads the outbox may make others fail, so far fewer of those do.
  IF current_setting('transaction_isolation') = 'serializable' AND uuid_hash(id) % 524288 <> 0 THEN
    RETURN;
  END IF;
  BEGIN
    PERFORM tagstamp.prune('0 s', ${WRITER_PRUNES});
    IF current_setting('transaction_isolation') = 'read committed' THEN
      PERFORM tagstamp.begin_generation();
    END IF;
  EXCEPTION WHEN OTHERS THEN NULL;
  END;
END $$;

-- What has been committed since an earlier snapshot. Null if there is no generation yet.
CREATE FUNCTION tagstamp.changes(since pg_snapshot) RETURNS json
LANGUAGE plpgsql STABLE SECURITY DEFINER ${SAFE_PATH} AS $$
DECLARE
  running xid8[] := ARRAY(SELECT pg_snapshot_xip(since));
  state tagstamp.state;
  changes json;
BEGIN
  SELECT * INTO state FROM tagstamp.state WHERE origin = tagstamp.origin();
  IF NOT FOUND THEN RETURN NULL; END IF;

  SELECT json_agg(change) INTO changes FROM (
    SELECT id, label, keys FROM tagstamp.outbox
    WHERE xid >= pg_snapshot_xmax(since) OR xid = ANY (running) LIMIT ${MOST_CHANGES + 1}
  ) change;
  IF json_array_length(changes) > ${MOST_CHANGES} THEN
    SELECT json_agg(change) INTO changes FROM (
      SELECT DISTINCT NULL AS id, label, NULL AS keys FROM tagstamp.outbox
      WHERE xid >= pg_snapshot_xmax(since) OR xid = ANY (running)
    ) change;
  END IF;

  RETURN json_build_object(
    'generation', state.generation,
    'snapshot', pg_current_snapshot(),
    'changes', coalesce(changes, '[]'),
    'hasGap', state.pruned IS NOT NULL AND (
      pg_snapshot_xmax(state.pruned) > pg_snapshot_xmax(since)
      OR EXISTS (SELECT FROM unnest(running) xid WHERE pg_visible_in_snapshot(xid, state.pruned))));
END $$;
`;
