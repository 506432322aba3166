// The items in MongoDB, as the applications and the other writer reach them.
import { createRequire } from 'node:module';

const drivers = new URL('../../__tests__/sources/mongodb/drivers/package.json', import.meta.url);

/** Only a run on MongoDB needs it to be installed. */
export const loadDriver = () => createRequire(drivers)('mongodb');

export function itemsOf(client) {
  const collection = client.db().collection('items');
  return {
    collection,
    read: async (id) => (await collection.findOne({ _id: Number(id) })).version,
    /** Adds `by` to an item's version, and returns the sum. */
    async write(id, w, by = 1) {
      const options = { writeConcern: { w }, returnDocument: 'after' };
      const update = { $inc: { version: by } };
      return (await collection.findOneAndUpdate({ _id: Number(id) }, update, options)).version;
    },
  };
}
