// The scripts that install and uninstall. Each can be repeated, and needs no superuser.
import { OUTBOX_FUNCTIONS, OUTBOX_TABLES } from './outbox-sql';
import { TRIGGERS } from './triggers-sql';

/** The version of all that is in the schema `tagstamp`. A release refuses a later one. */
export const FORMAT = 1;

/** Counts the changes to a format that every release of that format can work with. */
const REVISION = 3;

/** Makes installers take turns, until the end of the transaction. */
export const TAKE_TURN = "pg_advisory_xact_lock(hashtext('tagstamp'), hashtext('install'))";

/** True if the schema `tagstamp` is ours. Unlike `to_regproc`, it needs no privilege. */
export const IS_INSTALLED = `EXISTS (SELECT FROM pg_proc JOIN pg_namespace n ON n.oid = pronamespace
    WHERE nspname = 'tagstamp' AND proname = 'format')`;

const FUNCTIONS = (OUTBOX_FUNCTIONS + TRIGGERS).match(/(?<=REPLACE FUNCTION tagstamp\.)\w+/g) ?? [];

const RELATIONS = ['outbox', 'outbox_xid_idx', 'state'];

/** Makes the schema, repairs it, or brings it up to date. It touches none of the user's tables. */
export const CREATE_SCHEMA = `DO $tagstamp$
DECLARE
  ours oid;
  present text[];
  needed text[] := ${textArray(['format', ...FUNCTIONS, ...RELATIONS])};
  revision integer;
  caller text := current_setting('role');
BEGIN
PERFORM ${TAKE_TURN};
ours := (SELECT oid FROM pg_namespace WHERE nspname = 'tagstamp');
present := ARRAY(SELECT proname::text FROM pg_proc WHERE pronamespace = ours
  UNION SELECT relname FROM pg_class WHERE relnamespace = ours);

IF ${IS_INSTALLED} THEN
  revision := coalesce(substring(obj_description('tagstamp.format'::regproc, 'pg_proc') FROM '[0-9]+')::integer, 1);
  IF tagstamp.format() <> ${FORMAT} THEN
    RAISE 'The schema tagstamp has format %, and this release knows ${FORMAT}. Upgrade tagstamp.', tagstamp.format();
  END IF;
  -- An earlier revision works too, so a role that may not change it leaves it.
  IF present @> needed AND (revision >= ${REVISION} AND NOT 'state_pkey' = ANY (present)
    OR NOT (SELECT pg_has_role(nspowner, 'USAGE') FROM pg_namespace WHERE oid = ours)) THEN RETURN; END IF;
  IF revision > ${REVISION} THEN
    RAISE 'The schema tagstamp is incomplete, and from a later release. Install with that release.';
  END IF;
-- This fails for a schema that holds someone else's objects.
ELSIF ours IS NULL OR EXISTS (SELECT FROM unnest(present) name
  WHERE name <> ALL (needed) AND name !~ '^(on_write_|state_pkey)') THEN
  CREATE SCHEMA tagstamp;
END IF;

-- The triggers run as the schema's owner, so a table that is made again has to be that role's.
PERFORM set_config('role', pg_get_userbyid(nspowner), true) FROM pg_namespace WHERE oid = ours;
CREATE OR REPLACE FUNCTION tagstamp.format() RETURNS integer LANGUAGE sql IMMUTABLE AS 'SELECT ${FORMAT}';
COMMENT ON FUNCTION tagstamp.format() IS 'Revision ${REVISION}';
${OUTBOX_TABLES}${OUTBOX_FUNCTIONS}${TRIGGERS}
PERFORM tagstamp.begin_generation();

-- Revision 1 had a key. If a long transaction has the table, a later installation drops it.
IF 'state_pkey' = ANY (present) THEN
  DECLARE
    timeout text := current_setting('lock_timeout');
  BEGIN
    PERFORM set_config('lock_timeout', '100ms', true);
    ALTER TABLE tagstamp.state DROP CONSTRAINT state_pkey;
    PERFORM set_config('lock_timeout', timeout, true);
  EXCEPTION WHEN lock_not_available THEN NULL;
  END;
END IF;
PERFORM set_config('role', caller, true);
END $tagstamp$;`;

/** Dropping the trigger functions drops the triggers. */
export const DROP_SCHEMA = `DO $tagstamp$
BEGIN
  PERFORM ${TAKE_TURN};
  IF ${IS_INSTALLED} THEN
    DROP SCHEMA tagstamp CASCADE;
  END IF;
END $tagstamp$;`;

/** All of an installation, for a migration. */
export function installScript(ignored: readonly string[]): string {
  return `-- Installs tagstamp's format ${FORMAT}.
${CREATE_SCHEMA}

-- Repeat this last statement in each migration that adds a table, a partition, a column or a key.
SELECT count(tagstamp.watch(relation, is_wanted)) AS changed_tables
FROM (SELECT ${TAKE_TURN}) turn, tagstamp.pending(${textArray(ignored)});`;
}

export function textArray(texts: readonly string[]): string {
  return `ARRAY[${texts.map(literal).join(', ')}]::text[]`;
}

/** Means the same whatever `standard_conforming_strings` is. */
export function literal(text: string): string {
  const quoted = `'${text.replace(/['\\]/g, '$&$&')}'`;
  return text.includes('\\') ? `E${quoted}` : quoted;
}
