// The events of a change stream.
import type { Timestamp } from '../driver';
import type { Assignment, Changes } from './changes';

/** As `PROJECTION` leaves it. */
export interface ChangeEvent {
  /** Its resume token. */
  token: object;
  operationType: string;
  clusterTime: Timestamp;
  ns?: { coll?: string };
  /** A collection's new name. */
  to?: { coll: string };
  id?: unknown;
  /** Those of a new document, or those that an update has set. */
  fields?: Assignment[] | null;
  removed?: string[];
  truncated?: string[];
}

/** In bytes. The server leaves a larger value out. */
const LARGEST_VALUE = 1024;

/** Keeps events small, whatever the documents are. */
export const PROJECTION = {
  token: '$_id',
  operationType: 1,
  clusterTime: 1,
  ns: 1,
  to: 1,
  id: '$documentKey._id',
  removed: '$updateDescription.removedFields',
  truncated: '$updateDescription.truncatedArrays.field',
  fields: {
    $map: {
      input: { $objectToArray: { $ifNull: ['$fullDocument', '$updateDescription.updatedFields'] } },
      in: {
        $cond: [{ $gt: [{ $bsonSize: '$$this' }, LARGEST_VALUE] }, { k: '$$this.k' }, '$$this'],
      },
    },
  },
};

/** Returns true if the event may have changed the catalog. */
export function addEvent(changes: Changes, event: ChangeEvent): boolean {
  const { operationType, ns, to, id, removed = [], truncated = [] } = event;
  const [collection, fields] = [ns?.coll, event.fields ?? []];
  if (collection === undefined) {
    changes.touchedDatabase();
    return true;
  }
  switch (operationType) {
    case 'insert':
      changes.inserted(collection, id, fields);
      return false;
    case 'update':
      changes.updated(collection, id, [
        ...fields,
        ...[...removed, ...truncated].map((k) => ({ k, v: null })),
      ]);
      return false;
    case 'replace':
      changes.deleted(collection, id);
      changes.inserted(collection, id, fields);
      return false;
    case 'delete':
      changes.deleted(collection, id);
      return false;
  }
  for (const name of [collection, to?.coll])
    if (name !== undefined) changes.touchedCollection(name);
  return true;
}
