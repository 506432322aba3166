// How names and values are spelled in tags.
import { isPlainObject } from '../../config/check';
import { ARRIVAL_DIGITS, digest, TagScheme } from '../shared/tags';

export const TAGS = new TagScheme('mongodb');

/** The only key: a change stream tells no other field's old value. */
export const ID = '_id';

export function collectionLabel(database: string, collection: string): string {
  const name = `${database}.${collection}`;
  return /^[\w.-]+$/.test(name) ? name : `x${digest(name)}`;
}

/** That of the top-level field of a path, such as `author.name`. */
export function fieldLabel(path: string): string {
  const [name = ''] = path.split('.', 1);
  return /^\w{1,64}$/.test(name) ? name : `x${digest(name)}`;
}

/**
 * Values that MongoDB takes for equal are spelled alike, unless there is a collation. Returns `undefined`
 * for null, which also matches a missing field, and for a pattern, a list or a document.
 */
export function spell(value: unknown, isKey: boolean): string | undefined {
  const text = canonical(value);
  if (text === undefined || (isKey && /^-?\d+$/.test(text))) return text;
  return digest(text).slice(0, isKey ? undefined : ARRIVAL_DIGITS);
}

export function isText(value: unknown): boolean {
  return typeof value === 'string' || typeOf(value) === 'BSONSymbol';
}

/** Such as `ObjectId`, for an instance of one of the driver's classes. */
export function typeOf(value: unknown): unknown {
  const isInstance = typeof value === 'object' && value !== null && !isPlainObject(value);
  return isInstance ? Reflect.get(value, '_bsontype') : undefined;
}

/** Large numbers that differ may come out alike, which costs a miss. */
function canonical(value: unknown): string | undefined {
  const text = (encoding?: string): string =>
    (value as { toString(it?: string): string }).toString(encoding);
  if (isText(value)) return `text ${text()}`;
  if (typeof value === 'number' || typeof value === 'bigint') return String(Number(value));
  if (typeof value === 'boolean') return text();
  if (Object.prototype.toString.call(value) === '[object Date]') return `date ${Number(value)}`;
  switch (typeOf(value)) {
    case 'ObjectId':
      return `id ${text('hex')}`;
    case 'Binary':
      return `bytes ${Buffer.from((value as { buffer: Uint8Array }).buffer).toString('base64')}`;
    case 'Int32':
    case 'Double':
    case 'Long':
    case 'Decimal128':
      return String(Number(text()));
  }
  return undefined;
}
