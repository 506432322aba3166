// What a command may have changed, going by its text. This is for when no change stream tells.
import { isPlainObject } from '../../../config/check';
import { collectionOf, kindOf, nameOf } from '../commands';
import type { Document } from '../driver';
import { equalValuesOf } from '../reads/filter';
import { fieldLabel, ID, isText, spell } from '../tags';
import type { Assignment, Changes } from './changes';

/** These affect only the collection that they name. */
const ON_ONE_COLLECTION = ['create', 'drop', 'collMod', 'createIndexes', 'dropIndexes'];

/** Mongoose sends these at each start, and they change no result. */
const HARMLESS = ['create', 'createIndexes'];

interface Statement {
  filter: unknown;
  /** Absent for a delete. */
  update?: unknown;
  upsert?: unknown;
  collation?: unknown;
}

/** `hasCollation` is true if the collection may compare strings otherwise than by their bytes. */
export function addCommand(changes: Changes, command: Document, hasCollation: boolean): void {
  const [name, collection] = [nameOf(command), collectionOf(command)];
  if (collection === undefined || kindOf(command) !== 'write') {
    if (collection === undefined || !ON_ONE_COLLECTION.includes(name)) changes.touchedDatabase();
    else if (!HARMLESS.includes(name)) changes.touchedCollection(collection);
    return;
  }
  const [documents, statements] = [listOf(command.documents), statementsOf(command)];
  if (documents.length + statements.length === 0) changes.touchedCollection(collection);
  for (const document of documents) {
    if (ID in document) changes.inserted(collection, document[ID], assignmentsOf(document));
    else changes.touchedCollection(collection);
  }
  for (const statement of statements)
    addStatement(changes, collection, {
      ...statement,
      collation: statement.collation ?? hasCollation,
    });
}

function statementsOf(command: Document): Statement[] {
  const { updates, deletes, query, update, upsert, collation } = command;
  if (nameOf(command).toLowerCase() === 'findandmodify')
    return [{ filter: query, update, upsert, collation }];
  return [...listOf(updates), ...listOf(deletes)].map((it) => ({
    ...it,
    filter: it.q,
    update: it.u,
  }));
}

function addStatement(changes: Changes, collection: string, statement: Statement): void {
  const { filter, update, upsert, collation } = statement;
  const fields = upsert ? undefined : fieldsSetBy(update);
  const ignored = changes.ignored.fieldsOf(collection);
  if (fields?.every(({ k }) => ignored.has(fieldLabel(k)))) return;
  const ids = equalValuesOf(isPlainObject(filter) ? filter[ID] : undefined);
  if (!ids?.every((id) => spell(id, true) && !(collation && isText(id))))
    return changes.touchedCollection(collection);
  for (const id of ids) {
    if (update === undefined) changes.deleted(collection, id);
    else if (fields) changes.updated(collection, id, fields);
    else changes.touched(collection, id);
  }
}

/** Returns `undefined` for a replacement or a pipeline. */
function fieldsSetBy(update: unknown): Assignment[] | undefined {
  const operators = isPlainObject(update) ? Object.entries(update) : [];
  if (operators.length === 0 || operators.some(([name]) => !name.startsWith('$'))) return undefined;
  return operators.flatMap(([name, fields]) =>
    assignmentsOf(fields).flatMap(({ k, v }): Assignment[] => {
      if (name === '$setOnInsert') return [];
      if (name === '$set' && !k.includes('.')) return [{ k, v }];
      return (name === '$rename' ? [k, String(v)] : [k]).map((path) => ({
        k: path.replace(/\..*/s, ''),
      }));
    }),
  );
}

function assignmentsOf(document: unknown): Assignment[] {
  return Object.entries((document ?? {}) as Document).map(([k, v]) => ({ k, v }));
}

function listOf(value: unknown): Document[] {
  return Array.isArray(value) ? (value as Document[]) : [];
}
