import { checkNames, checkObject, checkWeight, invalid, suggest } from '../config/check';
import { show, TagstampError } from '../errors';

export type Constructor = abstract new (...args: never[]) => unknown;

interface Member {
  /** The collection that this resource belongs to. */
  memberOf?: string;
  /** Its order in that collection: lowest first, 0 by default. */
  weight?: number;
  /** Its key in that collection: the resource's name by default. */
  key?: string;
}

interface ValueBlueprint extends Member {
  type: 'value';
  value: unknown;
}

interface ClassBlueprint extends Member {
  type: 'class';
  /** A class, or its name in the `classes` option. */
  class: Constructor | string;
  arguments?: readonly unknown[];
}

interface FuncBlueprint extends Member {
  type: 'func';
  func: (...args: never[]) => unknown;
  arguments?: readonly unknown[];
}

export interface CollectionBlueprint extends Member {
  type: 'collection';
  collection: string;
  /** The processor for every member, such as `'require_instance(Strategy)'`. */
  processor?: string;
  /** Overrides `processor`, by member key. */
  processors?: Record<string, string>;
}

/** How to build one resource. */
export type Blueprint = ValueBlueprint | ClassBlueprint | FuncBlueprint | CollectionBlueprint;

const COMMON_FIELDS = ['type', 'memberOf', 'weight', 'key'];
const FIELDS = new Map<unknown, string[]>([
  ['value', ['value']],
  ['class', ['class', 'arguments']],
  ['func', ['func', 'arguments']],
  ['collection', ['collection', 'processor', 'processors']],
]);

export function checkBlueprint(name: string, candidate: unknown): Blueprint {
  const at = `resources.${name}`;
  const fields = checkObject(at, candidate, "{ type: 'value', value: 1 }");
  const ownFields = FIELDS.get(fields.type);
  if (!ownFields) {
    const advice = suggest(fields.type, [...FIELDS.keys()].map(String));
    const message = `${at} has the unknown type ${show(fields.type)}. ${advice}`;
    throw new TagstampError('TAGSTAMP_UNKNOWN_TYPE', message);
  }
  checkNames(at, fields, [...ownFields, ...COMMON_FIELDS]);
  checkWeight(`${at}.weight`, fields.weight);

  const expect = (field: string, expected: string, fits: (value: unknown) => boolean): void => {
    const isOptional = field !== fields.type;
    if (fits(fields[field]) || (isOptional && fields[field] === undefined)) return;
    throw invalid(`${at}.${field}`, fields[field], expected);
  };
  expect('class', 'a class, or its name in classes', (it) => isFunction(it) || isString(it));
  expect('func', 'a function', isFunction);
  expect('arguments', 'a list', Array.isArray);
  expect('collection', 'the name of a collection', isString);
  expect('memberOf', 'the name of a collection', isString);
  expect('key', 'a string', isString);
  expect('processor', "a processor's name, such as 'required'", isString);
  expect('processors', "processors' names by key, such as { db: 'required' }", holdsStrings);
  return candidate as Blueprint;
}

const isString = (value: unknown): boolean => typeof value === 'string';
const isFunction = (value: unknown): boolean => typeof value === 'function';
const holdsStrings = (value: unknown): boolean =>
  typeof value === 'object' && value !== null && Object.values(value).every(isString);
