// The functions that put triggers on tables. docs/postgres-format.md describes them. Any change here
// needs a new `REVISION`.
import { columnsArgument, columnsOf, KIND } from './columns-sql';
import { SAFE_PATH } from './outbox-sql';
import { TRIGGER_FUNCTION } from './trigger-function-sql';

export const TRIGGERS = `
-- A name in ASCII, which every client's encoding can take.
CREATE OR REPLACE FUNCTION tagstamp.label(name text) RETURNS text LANGUAGE sql STABLE ${SAFE_PATH} AS $$
  SELECT CASE WHEN name COLLATE "C" ~ '^[A-Za-z0-9_]+$' THEN name
    ELSE 'x' || left(encode(sha256(convert_to(name, 'UTF8')), 'hex'), 16) END
$$;

-- The columns by which rows are tagged. Those of a lower rank select fewer rows.
CREATE OR REPLACE FUNCTION tagstamp.keys(relation oid)
RETURNS TABLE (name text, label text, kind text, rank integer) LANGUAGE sql STABLE ${SAFE_PATH} AS $$
  SELECT attname::text, tagstamp.label(attname), kind, rank
  FROM pg_attribute, LATERAL (
    SELECT ${KIND} AS kind, least(
      (SELECT min(CASE WHEN indisunique AND indnkeyatts = 1 THEN 1 ELSE 3 END)
        FROM pg_index WHERE indrelid = relation AND indkey[0] = attnum),
      (SELECT min(2) FROM pg_constraint
        WHERE conrelid = relation AND contype IN ('p', 'f') AND attnum = ANY (conkey))
    ) AS rank
  ) key
  WHERE attrelid = relation AND attnum > 0 AND NOT attisdropped
    AND kind IS NOT NULL AND rank IS NOT NULL
  ORDER BY attnum
$$;

CREATE OR REPLACE FUNCTION tagstamp.columns(relation oid)
RETURNS TABLE (name text, label text, kind text, is_key boolean, is_virtual boolean, is_variable boolean)
LANGUAGE sql STABLE ${SAFE_PATH} AS $$
  SELECT name, label, kind, name IN (SELECT name FROM tagstamp.keys(relation)), is_virtual, is_variable
  FROM (${columnsOf('relation')}) columns
$$;

-- What a table's triggers are to be given: its label, which partitions share, its keys, and its columns.
CREATE OR REPLACE FUNCTION tagstamp.wanted_arguments(relation oid) RETURNS text[]
LANGUAGE sql STABLE ${SAFE_PATH} AS $$
  SELECT tagstamp.label(nspname) || '.' || tagstamp.label(relname)
    || ARRAY(SELECT label || ' ' || kind FROM tagstamp.keys(relation))
    || ARRAY(${columnsArgument('relation')})
  FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
  WHERE c.oid = coalesce(pg_partition_root(relation), relation)
$$;

-- What they have been given. Null unless all four are there, and fire for every session.
CREATE OR REPLACE FUNCTION tagstamp.arguments(relation oid) RETURNS text[] LANGUAGE sql STABLE ${SAFE_PATH} AS $$
  SELECT array_remove(string_to_array(min(encode(tgargs, 'escape')), chr(92) || '000'), '')
  FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid
  WHERE tgrelid = relation AND pronamespace = 'tagstamp'::regnamespace AND tgenabled = 'A'
  HAVING count(DISTINCT tgtype) = 4 AND count(DISTINCT tgargs) = 1
$$;

-- The user's tables, each with its state. ignored has names such as session or auth.users.
CREATE OR REPLACE FUNCTION tagstamp.tables(ignored text[])
RETURNS TABLE (relation oid, name text, state text, has_triggers boolean, is_owned boolean)
LANGUAGE sql STABLE ${SAFE_PATH} AS $$
  WITH RECURSIVE above_foreign AS (
    SELECT oid FROM pg_class WHERE relkind = 'f'
    UNION SELECT inhparent FROM pg_inherits JOIN above_foreign ON oid = inhrelid
  )
  SELECT c.oid, format('%I.%I', n.nspname, c.relname),
    CASE
      WHEN ARRAY[c.relname, n.nspname || '.' || c.relname, root.relname,
        rn.nspname || '.' || root.relname]::text[] && ignored THEN 'ignored'
      -- With the triggers, a write that reaches a foreign partition would fail.
      WHEN c.oid IN (SELECT oid FROM above_foreign) THEN 'unsupported'
      WHEN c.oid IN (SELECT srrelid FROM pg_subscription_rel) THEN 'unsupported'
      WHEN tagstamp.arguments(c.oid) IS NULL THEN 'missing'
      WHEN tagstamp.arguments(c.oid) <> tagstamp.wanted_arguments(c.oid) THEN 'outdated'
      ELSE 'watched'
    END,
    EXISTS (SELECT FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid
      WHERE tgrelid = c.oid AND pronamespace = 'tagstamp'::regnamespace),
    pg_has_role(c.relowner, 'USAGE') AND has_schema_privilege(n.oid, 'USAGE')
  FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    JOIN pg_class root ON root.oid = coalesce(pg_partition_root(c.oid), c.oid)
    JOIN pg_namespace rn ON rn.oid = root.relnamespace
  WHERE c.relkind IN ('r', 'p') AND c.relpersistence <> 't'
    AND n.nspname NOT IN ('pg_catalog', 'information_schema', 'tagstamp')
    AND NOT EXISTS (SELECT FROM pg_depend
      WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e')
  ORDER BY 2
$$;

-- The tables whose triggers this role has to add, replace or remove.
CREATE OR REPLACE FUNCTION tagstamp.pending(ignored text[])
RETURNS TABLE (relation oid, name text, is_wanted boolean) LANGUAGE sql STABLE ${SAFE_PATH} AS $$
  SELECT relation, name, state IN ('missing', 'outdated') FROM tagstamp.tables(ignored)
  WHERE is_owned AND state <> 'watched' AND (has_triggers OR state = 'missing')
$$;

${TRIGGER_FUNCTION}
-- Gives a table up-to-date triggers, or takes them away.
CREATE OR REPLACE FUNCTION tagstamp.watch(relation regclass, is_wanted boolean) RETURNS void
LANGUAGE plpgsql ${SAFE_PATH} AS $$
DECLARE
  arguments text[] := tagstamp.wanted_arguments(relation);
  found_name name;
  earlier oid;
  event text;
BEGIN
  IF arguments IS NULL OR (is_wanted AND arguments = tagstamp.arguments(relation)) THEN RETURN; END IF;
  FOR found_name, earlier IN SELECT tgname, tgfoid FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid
    WHERE tgrelid = relation AND pronamespace = 'tagstamp'::regnamespace
  LOOP
    EXECUTE format('DROP TRIGGER %I ON %s', found_name, relation);
  END LOOP;
  IF EXISTS (SELECT FROM pg_proc WHERE oid = earlier AND pg_has_role(proowner, 'USAGE'))
    AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgfoid = earlier) THEN
    EXECUTE format('DROP FUNCTION %s', earlier::regprocedure);
  END IF;
  IF NOT is_wanted THEN RETURN; END IF;

  FOREACH event IN ARRAY ARRAY['insert', 'update', 'delete', 'truncate'] LOOP
    EXECUTE format('CREATE TRIGGER %I AFTER %s ON %s %s FOR EACH STATEMENT EXECUTE FUNCTION %s(%s)',
      'tagstamp_' || event, event, relation,
      CASE event
        WHEN 'insert' THEN 'REFERENCING NEW TABLE AS new_rows'
        WHEN 'update' THEN 'REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows'
        WHEN 'delete' THEN 'REFERENCING OLD TABLE AS old_rows'
      END,
      tagstamp.trigger_function(relation),
      (SELECT string_agg(quote_literal(argument), ', ') FROM unnest(arguments) argument));
    -- Also under session_replication_role = replica.
    EXECUTE format('ALTER TABLE ONLY %s ENABLE ALWAYS TRIGGER %I', relation, 'tagstamp_' || event);
  END LOOP;
END $$;
`;
