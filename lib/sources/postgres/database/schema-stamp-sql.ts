// A cheap test for "the schema has not changed", which `tagstamp.changes` makes on request.

/** PostgreSQL's own objects have lower numbers. */
export const IS_USERS = 'oid >= 16384';

/** A transaction id from before the last fingerprint. With it, `changes` gives a stamp. */
export const HORIZON_SETTING = 'tagstamp.horizon';

/** If it is `true`, the stamp leaves the relations out. */
export const SAME_RELATIONS_SETTING = 'tagstamp.same_relations';

/** The stamps of all that the fingerprints read. Reading the relations takes longer with more tables. */
export interface Stamp {
  relations: string | null;
  others: string;
}

const IS_YOUNG = 'age(xmin) <= horizon';

const IS_LASTING = "relpersistence <> 't'";

const HASH = 'sum(hashtext(xmin::text))';

/** A row that is added or altered gets a young `xmin`, and one that is deleted lowers the count. */
const stampsOf = (catalogs: string[]): string =>
  catalogs
    .map(
      (rows) => `(SELECT concat(count(*), ':', ${HASH} FILTER (WHERE ${IS_YOUNG})) FROM ${rows})`,
    )
    .join(',\n      ');

/** Columns are deleted only with their table, so they need no count. */
export const RELATIONS_STAMP = `concat_ws(' ',
      ${stampsOf([`pg_class WHERE ${IS_LASTING}`, `pg_rewrite WHERE ${IS_USERS}`, 'pg_trigger'])},
      (SELECT ${HASH} FROM pg_attribute
        WHERE ${IS_YOUNG} AND (SELECT ${IS_LASTING} FROM pg_class WHERE oid = attrelid)))`;

export const OTHERS_STAMP = `concat_ws(' ',
      ${stampsOf([
        ...['pg_proc', 'pg_operator', 'pg_cast'].map((name) => `${name} WHERE ${IS_USERS}`),
        'pg_type WHERE typrelid = 0 AND typelem = 0',
        "pg_namespace WHERE NOT starts_with(nspname, 'pg_')",
        'pg_database WHERE datname = current_database()',
        ...['pg_inherits', 'pg_enum', 'pg_subscription_rel', 'pg_auth_members'],
        ...['pg_db_role_setting', 'pg_ts_config_map', 'pg_ts_dict'],
      ])},
      (SELECT sum(hashtext(concat(oid, rolname, rolsuper, rolinherit, rolbypassrls))) FROM pg_roles))`;

const SEARCHES = "pg_stat_get_xact_numscans('pg_class_tblspc_relfilenode_index'::regclass)";

/**
 * True if no relation has changed since this backend was last asked with the same `file`, which is any number.
 *
 * A backend remembers that a file belongs to no relation, and forgets that when any relation changes. So we ask
 * for a file in a tablespace that cannot exist, and see whether it has to search. PostgreSQL does not document
 * this, so only the versions that it is tested with are believed.
 */
export const hasSameRelations = (file: number): string => `(
  ${SEARCHES} = CASE WHEN pg_filenode_relation(1, ${file}) IS NULL THEN ${SEARCHES} END
  AND current_setting('track_counts')::boolean AND current_setting('server_version_num')::integer < 190000)`;
