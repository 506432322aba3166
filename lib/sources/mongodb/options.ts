import { checkFlag, checkNames, checkObject, checkStrings, invalid } from '../../config/check';
import { TagstampError } from '../../errors';
import { tried } from '../../util';
import type { Driver } from './driver';
import { versionOf } from './hooks/patches';

export interface MongodbOptions {
  /** A `mongodb://` or `mongodb+srv://` URL that names the database. */
  connection: string | undefined;
  /**
   * Collections, such as `sessions`: using one adds no tag, and does not keep a response from being stored.
   * Also fields, such as `posts.views`, whose changes then invalidate nothing.
   */
  ignore?: readonly string[];
  /** Allows a standalone server. Every process that writes to the database must then have the source, and the same store. */
  ownWritesOnly?: boolean;
}

/** @internal */
export interface MongodbSettings {
  url: string;
  database: string;
  ignore: string[];
  ownWritesOnly: boolean;
}

const EXAMPLE = 'mongodb://user:password@host:27017/database';

/** @internal No error quotes the URL, which may hold a password. */
export function checkMongodbOptions(options: unknown): MongodbSettings {
  const fields = checkObject(
    "mongodb's second argument",
    options,
    '{ connection: process.env.MONGODB_URI }',
  );
  checkNames('mongodb', fields, ['connection', 'ignore', 'ownWritesOnly']);
  const url = fields.connection;
  if (url === undefined)
    throw invalid('connection', url, 'a mongodb:// URL. If it comes from a variable, set that');
  const [, path] =
    (typeof url === 'string' && /^mongodb(?:\+srv)?:\/\/[^/?]+\/?([^?]*)/.exec(url)) || [];
  const database = path && tried(() => decodeURIComponent(path));
  if (typeof url !== 'string' || !database) {
    const problem = path === '' ? 'names no database' : 'is not valid';
    throw new TagstampError(
      'TAGSTAMP_INVALID_OPTION',
      `connection ${problem}. It must look like ${EXAMPLE}.`,
    );
  }
  return {
    url,
    database,
    ignore: checkStrings('ignore', fields.ignore ?? [], "['sessions']"),
    ownWritesOnly: checkFlag('ownWritesOnly', fields.ownWritesOnly ?? false),
  };
}

/** @internal */
export function isDriver(value: unknown): value is Driver {
  const { MongoClient, BSON } = (value ?? {}) as Partial<Driver>;
  return typeof MongoClient === 'function' && typeof BSON?.serialize === 'function';
}

/** @internal Earlier drivers lose the async context in their pool. Returns `undefined` for a later one. */
export function outdatedVersionOf(driver: Partial<Driver>): string | undefined {
  const version = versionOf(driver);
  return version && /^(?:[0-5]\.|6\.[0-4]\.)/.test(version) ? version : undefined;
}

/** @internal */
export function checkDriver(value: unknown): Driver {
  const version = outdatedVersionOf(value ?? {});
  if (version) {
    const message = `mongodb() needs version 6.5 or later of the driver, and was given ${version}. Upgrade mongodb, or Mongoose to 8.3 or later.`;
    throw new TagstampError('TAGSTAMP_UNSUPPORTED', message);
  }
  if (isDriver(value)) return value;
  const message = `mongodb's first argument must be the driver, 6.5 or later: mongoose.mongo, or the package mongodb, as from import * as driver from 'mongodb'.`;
  throw new TagstampError('TAGSTAMP_INVALID_OPTION', message);
}
