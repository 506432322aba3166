// The collections that a cache reads from its factory, such as `strategies`.
import { checkNames, checkObject, invalid, isNear, isPlainObject } from '../config/check';
import type { Fields } from '../config/check';
import { checkBlueprint, type Blueprint } from './blueprint';
import { ObjectFactory, type FactoryOptions } from './object-factory';

export interface Collection {
  /** Also the name of the option that is shorthand for its members. */
  name: string;
  /** A member's known fields, and one member as it would be written. */
  fields: readonly string[];
  example: string;
  /** The weight that a member gives itself, if members can. */
  weightOf?(at: string, member: Fields): number | undefined;
}

export interface Member {
  key: string;
  fields: Fields;
  /** That of its blueprint. */
  weight: number | undefined;
}

type Named = [name: string, blueprint: Blueprint];

/** Builds the members of each collection. They share one factory, and so each resource. */
export function buildCollections(
  options: FactoryOptions,
  collections: readonly Collection[],
): Member[][] {
  const { processors, classes } = options;
  const { resources = {}, ...given } = options as Fields;
  const names = collections.map(({ name }) => name);
  const blueprints = [
    ...collections.flatMap((it) => shorthandBlueprints(it, given[it.name])),
    ...checkedBlueprints(resources, names),
  ];
  const factory = new ObjectFactory(Object.fromEntries(blueprints), { processors, classes });
  return collections.map((it) => membersOf(it, factory, blueprints));
}

function membersOf(collection: Collection, factory: ObjectFactory, blueprints: Named[]): Member[] {
  // A collection resource of the same name can apply processors to the members.
  const isDeclared = blueprints.some(
    ([name, { type }]) => name === collection.name && type === 'collection',
  );
  const members = isDeclared
    ? (factory.get(collection.name) as Map<string, unknown>)
    : factory.collectMembers(collection.name);
  const listed = blueprints.filter(([, { memberOf }]) => memberOf === collection.name);
  const weights = new Map(listed.map(([name, { key = name, weight }]) => [key, weight]));

  // `accept_instance` replaces a rejected member with null.
  const accepted = [...members].filter(([, member]) => !(isDeclared && member === null));
  return accepted.map(([key, it]) => ({
    key,
    fields: checkMember(collection, key, it),
    weight: weights.get(key),
  }));
}

function shorthandBlueprints(collection: Collection, members: unknown = {}): Named[] {
  const memberOf = collection.name;
  const byKey = checkObject(memberOf, members, `{ product: ${collection.example} }`);
  return Object.entries(byKey).map(([key, member]) => {
    const [name, fields] = [`${memberOf}.${key}`, checkMember(collection, key, member)];
    const weight = collection.weightOf?.(name, fields);
    // The factory does not resolve references in a `func` result, so strings stay literal.
    return [name, { type: 'func', func: () => member, memberOf, key, weight }];
  });
}

/** Checks unused blueprints too: a typo would silently drop a member. */
function checkedBlueprints(resources: unknown, collections: readonly string[]): Named[] {
  const byName = checkObject('resources', resources, "{ ttl: { type: 'value', value: '5m' } }");
  const all = Object.entries(byName).map(([name, it]): Named => [name, checkBlueprint(name, it)]);
  const read = [
    ...collections,
    ...all.flatMap(([, it]) => (it.type === 'collection' ? it.collection : [])),
  ];
  for (const [name, { memberOf }] of all) {
    const meant =
      memberOf && !read.includes(memberOf) && collections.find((it) => isNear(memberOf, it));
    if (!meant) continue;
    const expected = `'${meant}', or a collection that another resource reads`;
    throw invalid(`resources.${name}.memberOf`, memberOf, expected);
  }
  return all;
}

function checkMember({ name, fields, example }: Collection, key: string, value: unknown): Fields {
  const at = `${name}.${key}`;
  if (typeof value !== 'object' || value === null || Array.isArray(value) || 'then' in value) {
    throw invalid(at, value, `an object, such as ${example}`);
  }
  // A class instance may have extra fields.
  if (isPlainObject(value)) checkNames(at, value, fields);
  return value as Fields;
}
