// The outbox, in which triggers record each write for the caches that follow the database.
// docs/postgres-format.md describes it. Any change here needs a new `FORMAT` and a migration.

/** Begins the notice that tells a connection of its own write. */
export const NOTICE_PREFIX = 'tagstamp changed ';

/** After how many writes a prune is due: by a cache, by a writer, and by a serializable writer. */
const [CACHE_PRUNES, WRITER_PRUNES, SERIALIZABLE_WRITER_PRUNES] = [10_000, 50_000, 500_000];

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
CREATE SEQUENCE tagstamp.writes;

-- At most one row. A crash or a failover empties both tables, and so starts a new generation.
CREATE UNLOGGED TABLE tagstamp.state (
  is_only boolean PRIMARY KEY DEFAULT true CHECK (is_only),
  generation uuid NOT NULL DEFAULT gen_random_uuid(),
  origin text NOT NULL,
  -- The next prune deletes the rows that this snapshot sees.
  mark pg_snapshot NOT NULL,
  marked_at timestamptz NOT NULL,
  marked_writes bigint NOT NULL,
  -- The rows that this snapshot sees are gone.
  pruned pg_snapshot
);

-- Changes when the server restarts, or when a dump is restored.
CREATE FUNCTION tagstamp.origin() RETURNS text LANGUAGE sql STABLE ${SAFE_PATH} AS $$
  SELECT floor(extract(epoch FROM pg_postmaster_start_time()) * 1000)::bigint
    || ' ' || pg_relation_filenode('tagstamp.outbox')
$$;

-- Prunes if there have been so many writes since the mark. It never waits for another transaction.
CREATE FUNCTION tagstamp.prune(least_writes bigint) RETURNS void LANGUAGE plpgsql ${SAFE_PATH} AS $$
DECLARE
  writes bigint := (SELECT last_value FROM tagstamp.writes);
  due pg_snapshot;
BEGIN
  SELECT mark INTO due FROM tagstamp.state
    WHERE abs(writes - marked_writes) >= least_writes FOR UPDATE SKIP LOCKED;
  IF NOT FOUND THEN RETURN; END IF;
  DELETE FROM tagstamp.outbox WHERE pg_visible_in_snapshot(xid, due);
  UPDATE tagstamp.state
    SET pruned = due, mark = pg_current_snapshot(), marked_at = now(), marked_writes = writes;
END $$;

-- Starts a generation, unless there is one. It never waits for another transaction.
CREATE FUNCTION tagstamp.begin_generation() RETURNS void LANGUAGE plpgsql ${SAFE_PATH} AS $$
BEGIN
  IF EXISTS (SELECT FROM tagstamp.state WHERE origin = tagstamp.origin()) THEN RETURN; END IF;
  IF NOT pg_try_advisory_xact_lock(hashtext('tagstamp'), hashtext('generation')) THEN RETURN; END IF;
  IF EXISTS (SELECT FROM tagstamp.state WHERE origin = tagstamp.origin()) THEN RETURN; END IF;
  DELETE FROM tagstamp.state;
  DELETE FROM tagstamp.outbox;
  INSERT INTO tagstamp.state (origin, mark, marked_at, marked_writes)
    SELECT tagstamp.origin(), pg_current_snapshot(), now(), last_value FROM tagstamp.writes;
END $$;

-- A cache calls this when changes() says so.
CREATE FUNCTION tagstamp.maintain() RETURNS void LANGUAGE sql SECURITY DEFINER ${SAFE_PATH} AS $$
  SELECT tagstamp.begin_generation();
  SELECT tagstamp.prune(${CACHE_PRUNES});
$$;

-- The triggers call this, with their own search_path.
CREATE FUNCTION tagstamp.record(label text, keys text[]) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  id uuid := gen_random_uuid();
BEGIN
  IF to_regclass('tagstamp.outbox') IS NULL OR to_regclass('tagstamp.writes') IS NULL THEN
    RETURN;
  END IF;
  INSERT INTO tagstamp.outbox (id, label, keys) VALUES (id, label, keys);
  -- INFO reaches a client whatever its client_min_messages.
  IF current_setting('application_name') NOT IN ('psql', 'pg_restore', 'pgbench') THEN
    RAISE INFO '${NOTICE_PREFIX}%', json_build_object('id', id, 'label', label, 'keys', keys);
  END IF;
  IF nextval('tagstamp.writes') % 1000 <> 0 THEN RETURN; END IF;

  -- This keeps the outbox bounded while no cache runs.
  BEGIN
    IF current_setting('transaction_isolation') = 'serializable' THEN
      PERFORM tagstamp.prune(${SERIALIZABLE_WRITER_PRUNES});
    ELSE
      PERFORM tagstamp.prune(${WRITER_PRUNES});
    END IF;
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
      OR EXISTS (SELECT FROM unnest(running) xid WHERE pg_visible_in_snapshot(xid, state.pruned))),
    'needsMaintenance', state.marked_at < now() - interval '5 s'
      AND abs((SELECT last_value FROM tagstamp.writes) - state.marked_writes) >= ${CACHE_PRUNES});
END $$;
`;
