// The queries that read PostgreSQL's own catalog. Nothing here is stored in the user's database.

/** PostgreSQL's own objects have lower numbers. */
const IS_USERS = 'oid >= 16384';

const OUR_SCHEMA = "'tagstamp'::regnamespace";

/**
 * `relevant` has the relations that can affect a tag: tables with our triggers, views, and whatever
 * has the name of one, or is its parent or child. Others may come and go without emptying the cache.
 */
const RELEVANT = `
WITH triggers AS (
  SELECT tgrelid, t.oid, t.xmin FROM pg_trigger t
  WHERE tgfoid IN (SELECT oid FROM pg_proc WHERE ${IS_USERS} AND pronamespace = ${OUR_SCHEMA})
), relations AS (
  SELECT oid, relname, relnamespace, relkind, relrowsecurity, relacl FROM pg_class
  WHERE ${IS_USERS} AND relkind IN ('r', 'p', 'v', 'm', 'f') AND relpersistence <> 't'
), tracked AS (
  SELECT * FROM relations WHERE relkind = 'v' OR oid IN (SELECT tgrelid FROM triggers)
), inherits AS (
  SELECT inhrelid, inhparent, xmin FROM pg_inherits
  WHERE inhparent IN (SELECT oid FROM tracked) OR inhrelid IN (SELECT oid FROM tracked)
), relevant AS (
  SELECT * FROM relations WHERE relname IN (SELECT relname FROM tracked)
    OR oid IN (SELECT inhrelid FROM inherits) OR oid IN (SELECT inhparent FROM inherits)
), functions AS (
  SELECT oid, xmin FROM pg_proc WHERE ${IS_USERS} AND pronamespace <> ${OUR_SCHEMA}
    AND pronamespace NOT IN (SELECT oid FROM pg_namespace WHERE starts_with(nspname, 'pg_temp_'))
)`;

/**
 * Changes with anything that `CATALOG` reads, and with types and schemas.
 * A catalog row gets a new `xmin` when it is altered.
 */
export const FINGERPRINT = `(${RELEVANT}
SELECT coalesce(sum(hashtextextended(fact, 0)), 0)::text FROM (
  SELECT concat_ws(' ', relevant, relnamespace::regnamespace) AS fact FROM relevant
  UNION ALL SELECT triggers::text FROM triggers
  UNION ALL SELECT inherits::text FROM inherits
  UNION ALL SELECT functions::text FROM functions
  UNION ALL SELECT concat_ws(' ', attrelid, attnum, xmin) FROM pg_attribute
    WHERE attrelid = ANY (ARRAY(SELECT oid FROM tracked)) AND attnum > 0
  UNION ALL SELECT concat_ws(' ', oid, xmin) FROM pg_rewrite WHERE ${IS_USERS}
    AND ev_class IN (SELECT oid FROM tracked)
  UNION ALL SELECT concat_ws(' ', oid, xmin) FROM pg_enum
  UNION ALL SELECT concat_ws(' ', oid, xmin) FROM pg_operator WHERE ${IS_USERS}
  UNION ALL SELECT concat_ws(' ', oid, xmin) FROM pg_cast WHERE ${IS_USERS}
  UNION ALL SELECT concat_ws(' ', oid, typname) FROM pg_type
    WHERE ${IS_USERS} AND typrelid = 0 AND typelem = 0
  UNION ALL SELECT nspname FROM pg_namespace WHERE NOT starts_with(nspname, 'pg_')
  UNION ALL SELECT srrelid::text FROM pg_subscription_rel
) facts)`;

/** PostgreSQL's own stable functions whose result depends on more than arguments and settings. */
const UNTRACKED_BUILT_INS = [
  ...['now', 'age', '(statement|transaction)_timestamp', '(current|session|system|inet)_.*'],
  ...['(pg|has|txid|mxid)_.*', 'to_reg.*', '.*_to_xml.*', '.*_description', 'row_security_active'],
].join('|');

/** The names under which a statement can reach a function. */
const CALLS = `
SELECT kind, name, bool_and(is_pure) AS is_pure FROM (
  SELECT 'function' AS kind, proname AS name, is_pure FROM procedures
  UNION ALL SELECT 'operator', oprname, is_pure FROM pg_operator o
    JOIN procedures p ON p.oid = oprcode WHERE o.${IS_USERS} AND NOT is_compiled
  UNION ALL SELECT 'cast', typname, is_pure FROM pg_cast c JOIN pg_type t ON t.oid = casttarget
    JOIN procedures p ON p.oid = castfunc WHERE c.${IS_USERS} AND NOT is_compiled
  -- post.title may mean title(post).
  UNION ALL SELECT 'field', proname, is_pure FROM procedures p
    JOIN pg_type t ON t.oid = proargtypes[0] WHERE p.${IS_USERS} AND typtype = 'c'
) calls GROUP BY kind, name`;

export const CATALOG = `${RELEVANT}, procedures AS (
  SELECT p.oid, proname, proargtypes, lanname IN ('c', 'internal') AS is_compiled, CASE
    WHEN prokind = 'a' AND p.${IS_USERS} THEN NOT EXISTS (
      SELECT FROM pg_aggregate JOIN pg_proc step ON step.oid IN (aggtransfn, aggfinalfn)
      WHERE aggfnoid = p.oid AND step.provolatile <> 'i')
    ELSE provolatile = 'i'
      OR (provolatile = 's' AND NOT p.${IS_USERS} AND proname !~ '^(${UNTRACKED_BUILT_INS})$')
    END AS is_pure
  FROM pg_proc p JOIN pg_language l ON l.oid = prolang WHERE pronamespace <> ${OUR_SCHEMA}
)
SELECT json_build_object(
  'calls', (SELECT json_agg(calls) FROM (${CALLS}) calls),
  'relations', (SELECT coalesce(json_agg(json_build_object(
    'id', r.oid, 'schema', nspname, 'name', relname, 'kind', relkind,
    'hasRowSecurity', relrowsecurity,
    'isSubscribed', r.oid IN (SELECT srrelid FROM pg_subscription_rel),
    'definition', CASE relkind WHEN 'v' THEN pg_get_viewdef(r.oid) END,
    'parents', ARRAY(SELECT inhparent FROM inherits WHERE inhrelid = r.oid),
    'label', arguments[1],
    'keys', ARRAY(SELECT to_json(key) FROM tagstamp.keys(r.oid) key
      WHERE label || ' ' || kind = ANY (arguments))
  )), '[]') FROM relevant r JOIN pg_namespace n ON n.oid = relnamespace,
    tagstamp.arguments(r.oid) arguments))`;

/**
 * Two fields of a JSON object that tell where a connection leads. A replica has its primary's
 * `database`, and its own `server`. They cannot fail, and need no privilege.
 */
export const IDENTITY = `
  'database', pg_catalog.concat(pg_catalog.current_database(), ' ',
    pg_catalog.to_regnamespace('tagstamp')::pg_catalog.oid),
  'server', pg_catalog.floor(extract(epoch FROM pg_catalog.pg_postmaster_start_time()) * 1000)::bigint`;

export interface Identity {
  database: string;
  server: number;
}
