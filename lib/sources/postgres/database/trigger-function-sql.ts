// Makes the function that a table's triggers call. docs/postgres-format.md describes what that records.
// Any change here needs a new `REVISION`.
import { FINE } from '../../../tags';
import { ARRIVAL_DIGITS, DELETED, INSERTED } from '../../shared/tags';
import { BATCH_SETTING, SAFE_PATH } from './outbox-sql';

/** A statement that changes more key values counts as changing all rows. */
const MOST_KEY_VALUES = 500;

/** Of an insert of more rows, only the keys' values are named. */
const MOST_ARRIVING_ROWS = 20;

/** In bytes, as stored. A longer value is not named. */
const LONGEST_NAMED = 204;

/** In bytes, as stored, over all the rows of an update. Larger values are not compared, and count as changed. */
const MOST_COMPARED = 2 ** 18;

// Each of these is a template for `format`, which takes a column's name and label. `r` is the row, and `o`
// is what it was before an update. None calls a cast or an operator that a user could have defined.

const quoted = (template: string): string => `$item$${template}$item$`;

const digestOf = (row: string, digits: number): string =>
  `left(encode(sha256(convert_to(rtrim(concat(${row}.%1$I)), 'UTF8')), 'hex'), ${digits})`;

const keyOf = (
  row: string,
): string => `CASE kind WHEN 'integer' THEN ${quoted(`concat('%2$s=', ${row}.%1$I)`)}
  ELSE ${quoted(`'%2$s=' || ${digestOf(row, 16)}`)} END`;

const ANY_ARRIVAL = `'+%2$s=?'`;

const ARRIVAL = `CASE WHEN pg_column_size(r.%1$I) <= ${LONGEST_NAMED} THEN '+%2$s=' || ${digestOf('r', ARRIVAL_DIGITS)}
  WHEN pg_column_size(r.%1$I) > 0 THEN ${ANY_ARRIVAL} END`;

/** Compares bytes, since `1.0 = 1.00`, and since some types have no `=`. */
const DIFFERS = 'record_image_ne(ROW(o.%1$I), ROW(r.%1$I))';

const IS_LARGE = 'pg_column_size(r.%1$I) > longest';

const ARRIVES = 'kind IS NOT NULL AND NOT is_key';

/** Gives no word, one or two. */
const CHANGE = `concat('CASE WHEN ', CASE WHEN is_variable THEN ${quoted(`${IS_LARGE} OR `)} END, ${quoted(`${DIFFERS} THEN `)},
  CASE WHEN ${ARRIVES} THEN ${quoted(`concat_ws(' ', '~%2$s', ${ARRIVAL})`)} ELSE ${quoted("'~%2$s'")} END, ' END')`;

/** An expression that fills in a template for each column that meets a condition, and lists the results. */
const listOf = (template: string, condition = 'true'): string => `coalesce((
    SELECT string_agg(format(${template}, name, label), ', ') FROM tagstamp.columns(relation) WHERE ${condition}
  ), 'NULL::text')`;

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

const keysIn = (rows: string): string => `SELECT unnest(ARRAY[%1$s]) FROM ${rows} r`;

/** Fails to be planned if the table has gained a column, whose changes would go unreported. */
const SAME_COLUMNS = 'WITH same_columns AS (TABLE new_rows UNION ALL SELECT %7$s FROM new_rows r)';

/** Numbers the rows. It is the same change of the table, whichever old row is taken for which new one. */
const numbered = (rows: string): string =>
  `(SELECT row_number() OVER () AS "tagstamp row", * FROM ${rows})`;

/** Most writes change one row, and need only one query. Another row makes it give null. */
const ONE_ROW = `
  IF is_described AND TG_OP IN ('INSERT', 'UPDATE') THEN
    BEGIN
      IF TG_OP = 'INSERT' THEN
        keys := ARRAY(SELECT array_to_string(ARRAY[%1$s, '${FINE} ${INSERTED}', %3$s], ' ') FROM new_rows r LIMIT 2);
      ELSE
        keys := ARRAY(${SAME_COLUMNS}
          SELECT array_to_string(ARRAY[%6$s, %1$s, '${FINE}', %5$s], ' ') FROM old_rows o, new_rows r LIMIT 2);
      END IF;
      keys := CASE cardinality(keys) WHEN 1 THEN string_to_array(keys[1], ' ') END;
    EXCEPTION WHEN OTHERS THEN NULL;
    END;
  END IF;`;

/** Sets `details` for any number of rows. In `rows_seen`, an updated row counts twice. */
const DESCRIBE = `
        IF TG_OP = 'DELETE' THEN
          details := '{${FINE},${DELETED}}';
        ELSIF TG_OP = 'INSERT' AND rows_seen > ${MOST_ARRIVING_ROWS} THEN
          details := ARRAY['${FINE}', '${INSERTED}', %4$s];
        ELSIF TG_OP = 'INSERT' THEN
          details := '{${FINE},${INSERTED}}'::text[] || ARRAY(SELECT unnest(ARRAY[%3$s]) FROM new_rows r);
        ELSIF (SELECT count(*) FROM new_rows) * 2 = rows_seen THEN
          longest := longest * 2 / rows_seen;
          details := ARRAY(${SAME_COLUMNS}
            SELECT DISTINCT unnest(string_to_array(array_to_string(ARRAY['${FINE}', %5$s], ' '), ' '))
            FROM ${numbered('old_rows')} o JOIN ${numbered('new_rows')} r USING ("tagstamp row"));
        END IF;`;

const ANY_ROWS = `
  IF keys IS NULL THEN
    BEGIN
      IF TG_OP = 'UPDATE' THEN
        keys := ARRAY(${keysIn('old_rows')}
          UNION ALL ${keysIn('new_rows')} LIMIT ${MOST_KEY_VALUES + 1});
      ELSIF TG_OP = 'INSERT' THEN
        keys := ARRAY(${keysIn('new_rows')} LIMIT ${MOST_KEY_VALUES + 1});
      ELSIF TG_OP = 'DELETE' THEN
        keys := ARRAY(${keysIn('old_rows')} LIMIT ${MOST_KEY_VALUES + 1});
      END IF;
      rows_seen := cardinality(keys) / %8$s;
      IF cardinality(keys) > ${MOST_KEY_VALUES} THEN
        keys := NULL;
      ELSIF is_described AND rows_seen > 0 THEN${DESCRIBE}
      END IF;
    -- A column has been added, renamed or dropped. What has been found by then still holds.
    EXCEPTION WHEN OTHERS THEN NULL;
    END;
    keys := array_remove(keys || details, NULL);
    IF keys = '{}' AND rows_seen > 0 THEN keys := NULL; END IF;
  END IF;`;

/**
 * A template for `format`, whose arguments are in `TRIGGER_FUNCTION`.
 * Static SQL is planned only once, and an assignment is cheaper than `PERFORM`.
 */
const BODY = `
#variable_conflict use_variable
DECLARE
  batch text := current_setting('${BATCH_SETTING}', true);
  is_described boolean := TG_ARGV[TG_NARGS - 1] ^@ 'columns x';
  keys text[];
  details text[];
  rows_seen integer;
  longest integer := ${MOST_COMPARED};
  callers text;
  nothing text;
BEGIN
  IF batch <> '' THEN
    IF strpos(batch, ' ' || TG_ARGV[0] || ' ') > 0 THEN RETURN NULL; END IF;
    batch := set_config('${BATCH_SETTING}', batch || TG_ARGV[0] || ' ', true);
    nothing := tagstamp.record(TG_ARGV[0], NULL);
    RETURN NULL;
  END IF;${ONE_ROW}${ANY_ROWS}${DISTRUST_MERGE}%2$s
  IF keys = '{}' THEN RETURN NULL; END IF;
  nothing := tagstamp.record(TG_ARGV[0], keys);
  RETURN NULL;
END`;

/** A setting such as `enable_nestloop = off` makes any join look costly enough to be compiled. */
const NO_JIT = 'SET jit = off';

/** Tables with the same columns and keys share a trigger function. This makes it if it is missing. */
export const TRIGGER_FUNCTION = `
CREATE OR REPLACE FUNCTION tagstamp.trigger_function(relation oid) RETURNS text LANGUAGE plpgsql ${SAFE_PATH} AS $$
DECLARE
  body text := format($body$${BODY}$body$,
    ${listOf(keyOf('r'), 'is_key')},
    (SELECT $body$${DISTRUST_MOVES}$body$ FROM pg_class WHERE oid = relation AND relkind = 'p'),
    ${listOf(quoted(ARRIVAL), ARRIVES)},
    ${listOf(quoted(ANY_ARRIVAL), ARRIVES)},
    ${listOf(CHANGE, 'NOT is_virtual')},
    ${listOf(keyOf('o'), 'is_key')},
    ${listOf(quoted('r.%1$I'))},
    (SELECT greatest(count(*), 1) FROM tagstamp.keys(relation)));
  function_name text := format('tagstamp.on_write_%s', tagstamp.label(body));
BEGIN
  IF to_regproc(function_name) IS NULL THEN
    EXECUTE format('CREATE FUNCTION %s() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER ${SAFE_PATH} ${NO_JIT} AS %L',
      function_name, body);
    EXECUTE format('REVOKE ALL ON FUNCTION %s() FROM PUBLIC', function_name);
    EXECUTE format('ALTER FUNCTION %s() OWNER TO %s', function_name,
      (SELECT nspowner::regrole FROM pg_namespace WHERE nspname = 'tagstamp'));
  END IF;
  RETURN function_name;
END $$;
`;
