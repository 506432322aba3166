// The scripts that install and uninstall. Each can be repeated, and needs no superuser.
import { OUTBOX } from './outbox-sql';
import { TRIGGERS } from './triggers-sql';

/** The version of all that is in the schema `tagstamp`. */
export const FORMAT = 1;

/** Makes installers take turns, until the end of the transaction. */
export const TAKE_TURN = "pg_advisory_xact_lock(hashtext('tagstamp'), hashtext('install'))";

/** True if the schema `tagstamp` is ours. Unlike `to_regproc`, it needs no privilege. */
export const IS_INSTALLED = `EXISTS (SELECT FROM pg_proc JOIN pg_namespace n ON n.oid = pronamespace
    WHERE nspname = 'tagstamp' AND proname = 'format')`;

/** Makes the schema, unless it is there. It touches none of the user's tables. */
export const CREATE_SCHEMA = `DO $tagstamp$
BEGIN
PERFORM ${TAKE_TURN};
IF ${IS_INSTALLED} THEN
  IF tagstamp.format() = ${FORMAT} THEN RETURN; END IF;
  RAISE 'The schema tagstamp has format %, and this release knows ${FORMAT}. Upgrade tagstamp.', tagstamp.format();
END IF;

CREATE SCHEMA tagstamp;
CREATE FUNCTION tagstamp.format() RETURNS integer LANGUAGE sql IMMUTABLE AS 'SELECT ${FORMAT}';
${OUTBOX}${TRIGGERS}
PERFORM tagstamp.begin_generation();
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

-- Repeat this last statement in each migration that adds a table, a partition or a key.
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
