// The queries that read PostgreSQL's own catalog. Nothing here is stored in the user's database.
import { columnsArgument, columnsOf } from './columns-sql';
import { IS_USERS } from './schema-stamp-sql';
import { textArray } from './scripts';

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
 * Changes with tables, views, functions, types and schemas. A catalog row gets a new `xmin` when it is
 * altered. Entries hold this value and released processes compute it too, so it must stay as it is.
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

/** Changes with the materialized views and the foreign tables, on which no tag depends. */
export const UNTRACKED_FINGERPRINT = `(SELECT coalesce(sum(hashtextextended(concat_ws(' ', oid, relnamespace, relname), 0)), 0)::text
  FROM pg_class WHERE relkind IN ('m', 'f'))`;

/** The columns whose values are unique, each by itself. */
const UNIQUE_COLUMNS = `SELECT indrelid, indkey[0] AS attnum, bool_or(indisprimary) AS is_primary FROM pg_index
  WHERE indisunique AND indisvalid AND indnkeyatts = 1 AND indpred IS NULL
    AND indrelid IN (SELECT oid FROM tracked) GROUP BY 1, 2`;

/** The relations that the option `ignore` may mean. */
function namesakes(ignored: readonly string[]): string {
  const names = ignored.flatMap((name) =>
    name.split('.').map((_part, at, all) => all.slice(at + 1).join('.')),
  );
  return `SELECT * FROM relations WHERE relname = ANY (${textArray(names.filter(Boolean))})`;
}

/** Changes with what else a query's result depends on: the database itself, roles, row types and unique keys. */
export function environmentFingerprint(ignored: readonly string[]): string {
  return `(${RELEVANT}
SELECT coalesce(sum(hashtextextended(fact, 0)), 0)::text FROM (
  SELECT concat_ws(' ', oid, datdba, datacl) AS fact FROM pg_database WHERE datname = current_database()
  UNION ALL SELECT concat_ws(' ', roleid, member, xmin) FROM pg_auth_members
  UNION ALL SELECT concat_ws(' ', oid, rolname) FROM pg_roles
    WHERE rolsuper OR rolbypassrls OR NOT rolinherit
  UNION ALL SELECT concat_ws(' ', setrole, setconfig) FROM pg_db_role_setting
    WHERE setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
  UNION ALL SELECT concat_ws(' ', oid, nspowner, nspacl) FROM pg_namespace WHERE NOT starts_with(nspname, 'pg_')
  UNION ALL SELECT concat_ws(' ', oid, relowner, relforcerowsecurity, CASE relkind WHEN 'v' THEN reloptions END)
    FROM pg_class WHERE oid IN (SELECT oid FROM tracked)
  UNION ALL SELECT uniques::text FROM (${UNIQUE_COLUMNS}) uniques
  UNION ALL SELECT concat_ws(' ', attrelid, attnum, xmin) FROM pg_attribute WHERE attnum > 0 AND attrelid IN (
    SELECT oid FROM pg_class WHERE relkind = 'c'
    UNION SELECT typrelid FROM pg_type WHERE typrelid >= 16384 AND ARRAY[oid, typarray] && ARRAY(
      SELECT DISTINCT atttypid FROM pg_attribute WHERE atttypid >= 16384))
  UNION ALL SELECT concat_ws(' ', mapcfg, maptokentype, mapdict) FROM pg_ts_config_map
  UNION ALL SELECT concat_ws(' ', oid, dictinitoption) FROM pg_ts_dict
  UNION ALL SELECT concat_ws(' ', oid, relnamespace) FROM (${namesakes(ignored)}) namesakes
  -- While a column was ignored, its changes have invalidated nothing.
  UNION ALL SELECT unnest(${textArray(ignored.filter((name) => /\..*[^)]$/.test(name)))})
) facts)`;
}

/** PostgreSQL's own stable functions whose result depends on more than arguments and settings. */
const UNTRACKED_BUILT_INS = [
  ...['now', 'age', '(statement|transaction)_timestamp', '(current|session|system|inet)_.*'],
  ...['(pg|has|txid|mxid)_.*', 'to_reg.*', '.*_to_xml.*', '.*_description', 'row_security_active'],
].join('|');

/** The stable functions of extensions that are known to read no table of the user's. */
const TRACKED_IN_EXTENSIONS = `SELECT objid FROM pg_depend JOIN pg_extension e ON e.oid = refobjid
  JOIN pg_proc f ON f.oid = objid WHERE classid = 'pg_proc'::regclass AND refclassid = 'pg_extension'::regclass
    AND concat(extname, '.', f.proname) ~ '^(unaccent[.]|pg_trgm[.].*similarity|postgis[.]st_as)'`;

/** For a row of `procedures`: an `Overload`. */
const OVERLOAD = `json_build_object('isPure', is_pure, 'schema', pronamespace::regnamespace,
    'required', pronargs - pronargdefaults, 'isVariadic', provariadic <> 0, 'parameters', ARRAY(
      SELECT json_build_object('type', t.oid, 'takesRow', typtype = 'c' OR t.oid = 'record'::regtype)
      FROM unnest(proargtypes::oid[]) WITH ORDINALITY parameter (oid, place) JOIN pg_type t USING (oid) ORDER BY place))`;

/** The names under which a statement can reach a function. */
const CALLS = `
SELECT kind, name, bool_and(is_pure) AS is_pure,
  CASE WHEN kind = 'function' AND bool_or(is_pure) AND NOT bool_and(is_pure)
    THEN (SELECT json_agg(${OVERLOAD}) FROM procedures WHERE proname = name) END AS overloads,
  array_agg(DISTINCT pronamespace::regnamespace::text) FILTER (WHERE NOT is_pure) AS schemas FROM (
  SELECT 'function' AS kind, proname AS name, is_pure, pronamespace FROM procedures
  UNION ALL SELECT 'operator', oprname, is_pure, pronamespace FROM pg_operator o
    JOIN procedures p ON p.oid = oprcode WHERE o.${IS_USERS} AND NOT is_compiled
  UNION ALL SELECT 'cast', typname, is_pure, pronamespace FROM pg_cast c JOIN pg_type t ON t.oid = casttarget
    JOIN procedures p ON p.oid = castfunc WHERE c.${IS_USERS} AND NOT is_compiled
  -- post.title may mean title(post), for any function that can take a row.
  UNION ALL SELECT 'field', proname, is_pure, pronamespace FROM procedures p
    JOIN pg_type t ON t.oid = CASE WHEN pronargs = 1 AND provariadic <> 0 THEN provariadic ELSE proargtypes[0] END
    WHERE p.${IS_USERS} AND (typtype IN ('c', 'p') OR typbasetype IN (SELECT oid FROM pg_type WHERE typtype IN ('c', 'd'))
      OR t.oid IN (SELECT casttarget FROM pg_cast WHERE ${IS_USERS} AND castcontext = 'i'
        AND castsource IN (SELECT reltype FROM pg_class)))
  -- And (post.id).title may mean title(post.id), whatever the type.
  UNION ALL SELECT 'attribute', proname, is_pure, pronamespace FROM procedures p
    WHERE p.${IS_USERS} AND pronargs > 0 AND pronargs - pronargdefaults <= 1
) calls GROUP BY kind, name`;

/** For a relation `r` and its triggers' `arguments`: a list of `TableColumn`. */
const COLUMNS = `ARRAY(SELECT json_build_object('name', name, 'label', label, 'kind', kind, 'type', atttypid,
      'isScalar', (SELECT typtype IN ('b', 'e') FROM pg_type WHERE oid = atttypid), 'isVirtual', is_virtual,
      'isUnique', is_primary IS NOT NULL, 'isId', is_primary IS TRUE,
      'rank', CASE WHEN label || ' ' || kind = ANY (arguments) THEN coalesce(rank, 3) END)
    FROM (${columnsOf('r.oid')}) columns
      LEFT JOIN tagstamp.keys(r.oid) key USING (name, label, kind)
      LEFT JOIN (SELECT attnum, is_primary FROM uniques WHERE indrelid = r.oid) uniques USING (attnum)
    WHERE arguments IS NOT NULL ORDER BY attnum)`;

/** It takes no lock on any of the user's tables, and so lacks the views' definitions. */
export function catalogQuery(ignored: readonly string[]): string {
  return `${RELEVANT}, uniques AS MATERIALIZED (${UNIQUE_COLUMNS}), procedures AS (
  SELECT p.oid, proname, pronamespace, proargtypes, provariadic, pronargs, pronargdefaults, proretset,
    lanname IN ('c', 'internal') AS is_compiled, CASE
    WHEN prokind = 'a' AND p.${IS_USERS} THEN NOT EXISTS (
      SELECT FROM pg_aggregate JOIN pg_proc step ON step.oid IN (aggtransfn, aggfinalfn)
      WHERE aggfnoid = p.oid AND step.provolatile <> 'i')
    ELSE provolatile = 'i'
      OR (provolatile = 's' AND NOT p.${IS_USERS} AND proname !~ '^(${UNTRACKED_BUILT_INS})$')
      OR (provolatile = 's' AND p.oid IN (${TRACKED_IN_EXTENSIONS}))
    END AS is_pure
  FROM pg_proc p JOIN pg_language l ON l.oid = prolang WHERE pronamespace <> ${OUR_SCHEMA}
)
SELECT json_build_object(
  'calls', (SELECT json_agg(calls) FROM (${CALLS}) calls),
  'setReturning', ARRAY(SELECT proname FROM procedures WHERE proretset
    UNION SELECT oprname FROM pg_operator JOIN procedures p ON p.oid = oprcode WHERE proretset),
  'relations', (SELECT coalesce(json_agg(json_build_object(
    'id', r.oid, 'schema', nspname, 'name', relname, 'kind', relkind,
    'hasRowSecurity', relrowsecurity,
    'owner', (SELECT json_build_object('id', relowner, 'isExempt', NOT relforcerowsecurity,
        'bypassesAll', rolsuper OR rolbypassrls)
      FROM pg_class c JOIN pg_roles o ON o.oid = relowner WHERE c.oid = r.oid),
    'isSubscribed', r.oid IN (SELECT srrelid FROM pg_subscription_rel),
    'parents', ARRAY(SELECT inhparent FROM inherits WHERE inhrelid = r.oid),
    'label', arguments[1],
    'isDescribed', coalesce((${columnsArgument('r.oid')}) = ANY (arguments), false),
    'columns', ${COLUMNS}
  )), '[]') FROM (TABLE relevant UNION ALL SELECT * FROM relations WHERE oid NOT IN (SELECT oid FROM relevant)
      AND (relkind IN ('m', 'f') OR oid IN (SELECT oid FROM (${namesakes(ignored)}) namesakes))) r
    JOIN pg_namespace n ON n.oid = relnamespace, tagstamp.arguments(r.oid) arguments))`;
}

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

/** Aurora's replicas share the primary's storage, and it refuses the functions that tell a position. */
export const HAS_WAL = "pg_catalog.to_regproc('aurora_version') IS NULL";
