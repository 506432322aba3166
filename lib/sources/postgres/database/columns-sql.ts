// What the triggers and the catalog query both need to know of columns. Any change here needs a new
// `REVISION`. The catalog query has its own copy of this SQL, since an earlier revision may be installed.

/** For a row of `pg_attribute`: a `Kind`, or null. */
export const KIND = `CASE
      WHEN atttypid IN ('int2'::regtype, 'int4'::regtype, 'int8'::regtype) THEN 'integer'
      WHEN atttypid = 'uuid'::regtype THEN 'uuid'
      WHEN atttypid IN ('text'::regtype, 'varchar'::regtype)
        AND (SELECT collisdeterministic FROM pg_collation WHERE oid = attcollation) THEN 'text'
    END`;

/** A query for a table's columns. A virtual one is computed from the others whenever it is read. */
export const columnsOf = (relation: string): string => `
    SELECT attname::text AS name, tagstamp.label(attname) AS label, attnum, atttypid, attlen < 0 AS is_variable,
      CASE WHEN attgenerated <> 'v' THEN ${KIND} END AS kind, attgenerated = 'v' AS is_virtual
    FROM pg_attribute WHERE attrelid = ${relation} AND attnum > 0 AND NOT attisdropped ORDER BY attnum`;

/** Comparing more would slow each update down too much. */
const MOST_COLUMNS = 100;

/**
 * A query for the argument that asks a trigger to describe writes by column. It changes with the columns.
 * A table with inheritance children gets none, since they may have columns that its triggers cannot see.
 */
export const columnsArgument = (relation: string): string => `
    SELECT 'columns ' || tagstamp.label(string_agg(concat(label, ' ', kind, ' ', is_virtual), ','))
    FROM (${columnsOf(relation)}) columns
    HAVING count(*) BETWEEN 1 AND ${MOST_COLUMNS} AND NOT EXISTS (SELECT FROM pg_inherits JOIN pg_class parent ON parent.oid = inhparent
      WHERE inhparent = ${relation} AND parent.relkind <> 'p')`;
