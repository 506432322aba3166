// The functions that put triggers on tables. docs/postgres-format.md describes them. Any change here
// needs a new `REVISION`.
import { BATCH_SETTING, SAFE_PATH } from './outbox-sql';

/** A statement that changes more key values counts as changing all rows. */
const MOST_KEY_VALUES = 500;

/** `tags.ts` spells a value in the same way. `concat` calls no cast that a user could have defined. */
const KEY_VALUE = `
  CASE kind WHEN 'integer' THEN format('%L || concat(r.%I)', label || '=', name)
  ELSE format(
    '%L || left(encode(sha256(convert_to(rtrim(concat(r.%I)), ''UTF8'')), ''hex''), 16)',
    label || '=', name) END`;

const valuesIn = (rows: string): string => `SELECT unnest(ARRAY[%1$s]) FROM ${rows} r`;

/**
 * For a partitioned table. PostgreSQL leaves the rows that a `MERGE` moves to another partition out of the
 * transition tables. So they are believed only for a statement that the client has sent, and is no `MERGE`.
 */
const DISTRUST_MOVES = `
  IF TG_OP = 'UPDATE' THEN
    GET DIAGNOSTICS callers = PG_CONTEXT;
    IF strpos(callers, chr(10)) > 0 OR coalesce(current_query() ~* 'merge|execute', true) THEN
      keys := NULL;
    END IF;
  END IF;`;

/**
 * Before 15.16, 16.12, 17.8 and 18.2, the transition tables of a `MERGE` lack rows if a cascade or a
 * `WITH` writes to the same table. The context has a caller's statement, unless that is an SQL function's.
 */
const DISTRUST_MERGE = `
  IF current_setting('server_version_num') = ANY ('{${[
    ...releases(15, 16),
    ...releases(16, 12),
    ...releases(17, 8),
    ...releases(18, 2),
  ].join()}}') THEN
    GET DIAGNOSTICS callers = PG_CONTEXT;
    IF coalesce(current_query() ~* 'merge|execute' OR callers ~* 'merge|(?<!pg)sql f', true) THEN
      keys := NULL;
    END IF;
  END IF;`;

/** The first so many releases of a major version, as `server_version_num` gives them. */
function releases(major: number, count: number): number[] {
  return Array.from({ length: count }, (_item, minor) => major * 10_000 + minor);
}

/**
 * A template for `format`, which takes the key values of a row `r`, and perhaps `DISTRUST_MOVES`.
 * Static SQL is planned only once, and an assignment is cheaper than `PERFORM`.
 */
const TRIGGER_BODY = `
DECLARE
  batch text := current_setting('${BATCH_SETTING}', true);
  keys text[];
  callers text;
  nothing text;
BEGIN
  IF batch <> '' THEN
    IF strpos(batch, ' ' || TG_ARGV[0] || ' ') > 0 THEN RETURN NULL; END IF;
    batch := set_config('${BATCH_SETTING}', batch || TG_ARGV[0] || ' ', true);
    nothing := tagstamp.record(TG_ARGV[0], NULL);
    RETURN NULL;
  END IF;
  BEGIN
    IF TG_OP = 'UPDATE' THEN
      keys := ARRAY(${valuesIn('old_rows')}
        UNION ALL ${valuesIn('new_rows')} LIMIT ${MOST_KEY_VALUES + 1});
    ELSIF TG_OP = 'INSERT' THEN
      keys := ARRAY(${valuesIn('new_rows')} LIMIT ${MOST_KEY_VALUES + 1});
    ELSIF TG_OP = 'DELETE' THEN
      keys := ARRAY(${valuesIn('old_rows')} LIMIT ${MOST_KEY_VALUES + 1});
    END IF;
  -- A key column has been renamed or dropped.
  EXCEPTION WHEN OTHERS THEN keys := NULL;
  END;${DISTRUST_MERGE}%2$s
  IF cardinality(keys) = 0 THEN RETURN NULL; END IF;
  IF cardinality(keys) > ${MOST_KEY_VALUES} OR keys[1] IS NULL THEN keys := NULL; END IF;
  nothing := tagstamp.record(TG_ARGV[0], keys);
  RETURN NULL;
END`;

/** An expression for a trigger function's body. Both arguments are expressions too. */
const bodyOf = (keyValues: string, isPartitioned: string): string =>
  `format($body$${TRIGGER_BODY}$body$, ${keyValues},
    CASE WHEN ${isPartitioned} THEN $body$${DISTRUST_MOVES}$body$ END)`;

const TRIGGER_HEAD = `RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER ${SAFE_PATH}`;

/** Gives the trigger functions of an earlier revision today's body. That locks no table, and changes no trigger. */
export const UPGRADE_TRIGGER_FUNCTIONS = `
DECLARE
  earlier record;
BEGIN
  FOR earlier IN SELECT proname, prosrc FROM pg_proc
    WHERE pronamespace = 'tagstamp'::regnamespace AND starts_with(proname, 'on_write_')
  LOOP
    EXECUTE format('CREATE OR REPLACE FUNCTION tagstamp.%I() ${TRIGGER_HEAD} AS %L', earlier.proname,
      ${bodyOf(
        "coalesce(substring(earlier.prosrc FROM 'unnest[(]ARRAY[[](.*?)[]][)] FROM (?:old|new)_rows r'), 'NULL::text')",
        "strpos(earlier.prosrc, 'strpos(callers') > 0",
      )});
  END LOOP;
END;`;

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
    SELECT CASE
      WHEN atttypid IN ('int2'::regtype, 'int4'::regtype, 'int8'::regtype) THEN 'integer'
      WHEN atttypid = 'uuid'::regtype THEN 'uuid'
      WHEN atttypid IN ('text'::regtype, 'varchar'::regtype)
        AND (SELECT collisdeterministic FROM pg_collation WHERE oid = attcollation) THEN 'text'
    END AS kind, least(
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

-- What a table's triggers are to be given: its label, which partitions share, and then its keys.
CREATE OR REPLACE FUNCTION tagstamp.wanted_arguments(relation oid) RETURNS text[]
LANGUAGE sql STABLE ${SAFE_PATH} AS $$
  SELECT tagstamp.label(nspname) || '.' || tagstamp.label(relname)
    || ARRAY(SELECT label || ' ' || kind FROM tagstamp.keys(relation))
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

-- Tables with the same keys share a trigger function. This makes it if it is missing.
CREATE OR REPLACE FUNCTION tagstamp.trigger_function(relation oid) RETURNS text LANGUAGE plpgsql ${SAFE_PATH} AS $$
DECLARE
  key_values text := coalesce(
    (SELECT string_agg(${KEY_VALUE}, ', ') FROM tagstamp.keys(relation)), 'NULL::text');
  body text := ${bodyOf('key_values', "(SELECT relkind = 'p' FROM pg_class WHERE oid = relation)")};
  function_name text := format('tagstamp.on_write_%s', tagstamp.label(body));
BEGIN
  IF to_regproc(function_name) IS NULL THEN
    EXECUTE format('CREATE FUNCTION %s() ${TRIGGER_HEAD} AS %L', function_name, body);
    EXECUTE format('REVOKE ALL ON FUNCTION %s() FROM PUBLIC', function_name);
    EXECUTE format('ALTER FUNCTION %s() OWNER TO %s', function_name,
      (SELECT nspowner::regrole FROM pg_namespace WHERE nspname = 'tagstamp'));
  END IF;
  RETURN function_name;
END $$;

-- Gives a table up-to-date triggers, or takes them away.
CREATE OR REPLACE FUNCTION tagstamp.watch(relation regclass, is_wanted boolean) RETURNS void
LANGUAGE plpgsql ${SAFE_PATH} AS $$
DECLARE
  arguments text[] := tagstamp.wanted_arguments(relation);
  found_name name;
  event text;
BEGIN
  IF arguments IS NULL OR (is_wanted AND arguments = tagstamp.arguments(relation)) THEN RETURN; END IF;
  FOR found_name IN SELECT tgname FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid
    WHERE tgrelid = relation AND pronamespace = 'tagstamp'::regnamespace
  LOOP
    EXECUTE format('DROP TRIGGER %I ON %s', found_name, relation);
  END LOOP;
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
