import {
  checkNames,
  checkObject,
  checkWeight,
  invalid,
  isNear,
  isPlainObject,
} from '../config/check';
import type { Fields } from '../config/check';
import { checkBlueprint, type Blueprint } from '../factory/blueprint';
import { ObjectFactory, type FactoryOptions } from '../factory/object-factory';
import { compileSyncCallback, type Callback, type Scope } from './callback';
import { compileRoutes, type Params, type Route } from './route';
import { compilePolicy, POLICY_FIELDS, type Rules } from './rules';

/** A strategy that has been checked. */
export interface CompiledStrategy {
  name: string;
  /** Empty where `match` alone decides. */
  routes: Route[];
  match: Callback<unknown> | undefined;
  weight: number;
  rules: Partial<Rules>;
}

interface StrategySources extends FactoryOptions {
  strategies?: unknown;
  resources?: unknown;
}

const COLLECTION = 'strategies';
const EXAMPLE = "{ route: '/products/:id', ttl: '1h' }";
const STRATEGY_FIELDS = ['route', 'match', 'weight', ...POLICY_FIELDS];

/** Builds the factory's `strategies` collection and checks its members. Lightest first. */
export function loadStrategies(sources: StrategySources): CompiledStrategy[] {
  const { strategies = {}, resources = {}, processors, classes } = sources;
  const blueprints = [...shorthandBlueprints(strategies), ...checkedBlueprints(resources)];
  const factory = new ObjectFactory(Object.fromEntries(blueprints), { processors, classes });

  // A resource of the collection's own name can put the members through processors.
  const isDeclared = blueprints.some(
    ([name, it]) => name === COLLECTION && it.type === 'collection',
  );
  const members = isDeclared
    ? (factory.get(COLLECTION) as Map<string, unknown>)
    : factory.collectMembers(COLLECTION);
  const weights = new Map(
    blueprints
      .filter(([, { memberOf }]) => memberOf === COLLECTION)
      .map(([name, { key = name, weight }]) => [key, weight]),
  );

  return (
    [...members]
      // `accept_instance` leaves null in the place of a member that it turns down.
      .filter(([, member]) => !(isDeclared && member === null))
      .map(([name, member]) => compileStrategy(name, member, weights.get(name)))
      // The factory knows a blueprint's weight, but not one that the strategy itself carries.
      .sort((a, b) => a.weight - b.weight)
  );
}

function shorthandBlueprints(strategies: unknown): [string, Blueprint][] {
  const byName = checkObject(COLLECTION, strategies, `{ product: ${EXAMPLE} }`);
  return Object.entries(byName).map(([key, strategy]) => {
    const name = `${COLLECTION}.${key}`;
    const weight = checkWeight(`${name}.weight`, checkStrategy(name, strategy).weight);
    // What a function returns is not searched for references, so the strings stay literal.
    return [name, { type: 'func', func: () => strategy, memberOf: COLLECTION, key, weight }];
  });
}

/** All are checked now, used or not: a misspelling would leave a strategy out unnoticed. */
function checkedBlueprints(resources: unknown): [string, Blueprint][] {
  const byName = checkObject('resources', resources, "{ ttl: { type: 'value', value: '5m' } }");
  const all = Object.entries(byName).map(([name, it]): [string, Blueprint] => [
    name,
    checkBlueprint(name, it),
  ]);
  const read = all.flatMap(([, it]) => (it.type === 'collection' ? it.collection : []));
  for (const [name, { memberOf = COLLECTION }] of all) {
    if (memberOf !== COLLECTION && !read.includes(memberOf) && isNear(memberOf, COLLECTION)) {
      const expected = `'${COLLECTION}', or a collection that another resource reads`;
      throw invalid(`resources.${name}.memberOf`, memberOf, expected);
    }
  }
  return all;
}

function compileStrategy(name: string, member: unknown, weight?: number): CompiledStrategy {
  const at = `${COLLECTION}.${name}`;
  const owner = checkStrategy(at, member);
  const { route, match } = owner;
  const routes = route === undefined && match ? [] : compileRoutes(`${at}.route`, route);
  const source = { prefix: `${at}.`, owner, params: strategyParams, routes };
  return {
    name,
    routes,
    match:
      match === undefined
        ? undefined
        : compileSyncCallback(source, 'match', match, 'a function of the request'),
    weight: weight ?? checkWeight(`${at}.weight`, owner.weight) ?? 0,
    rules: compilePolicy(source),
  };
}

function checkStrategy(at: string, value: unknown): Fields {
  if (typeof value !== 'object' || value === null || Array.isArray(value) || 'then' in value) {
    throw invalid(at, value, `an object, such as ${EXAMPLE}`);
  }
  // An instance may have fields of its own beside those of a strategy.
  if (isPlainObject(value)) checkNames(at, value, STRATEGY_FIELDS);
  return value as Fields;
}

export function strategyParams(scope: Scope): Params {
  return { ...scope.routed(), ...scope.matched };
}
