export { mongodb } from './sources/mongodb/mongodb-source';
export type { MongodbOptions } from './sources/mongodb/options';
