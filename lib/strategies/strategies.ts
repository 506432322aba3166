import { checkNames, checkObject, checkWeight, invalid } from '../config/check';
import { isNear, isPlainObject, type Fields } from '../config/check';
import { checkBlueprint, type Blueprint } from '../factory/blueprint';
import { ObjectFactory, type FactoryOptions } from '../factory/object-factory';
import { compileSyncCallback, type Callback, type Scope } from './callback';
import { compileRoutes, type Params, type Route } from './route';
import { compilePolicy, POLICY_FIELDS, type Rules } from './rules';

export interface CompiledStrategy {
  name: string;
  /** Empty where `match` alone decides. */
  routes: Route[];
  match: Callback<unknown> | undefined;
  weight: number;
  rules: Partial<Rules>;
}

type StrategySources = FactoryOptions & { strategies?: unknown; resources?: unknown };
type Named = [name: string, blueprint: Blueprint];

const COLLECTION = 'strategies';
const EXAMPLE = "{ route: '/products/:id', ttl: '1h' }";
const STRATEGY_FIELDS = ['route', 'match', 'weight', ...POLICY_FIELDS];

/** Builds and validates the factory's `strategies` collection, sorted by weight. */
export function loadStrategies(sources: StrategySources): CompiledStrategy[] {
  const { strategies = {}, resources = {}, processors, classes } = sources;
  const blueprints = [...shorthandBlueprints(strategies), ...checkedBlueprints(resources)];
  const factory = new ObjectFactory(Object.fromEntries(blueprints), { processors, classes });

  // A collection resource named `strategies` can apply processors to the members.
  const isDeclared = blueprints.some(
    ([name, { type }]) => name === COLLECTION && type === 'collection',
  );
  const members = isDeclared
    ? (factory.get(COLLECTION) as Map<string, unknown>)
    : factory.collectMembers(COLLECTION);
  const listed = blueprints.filter(([, { memberOf }]) => memberOf === COLLECTION);
  const weights = new Map(listed.map(([name, { key = name, weight }]) => [key, weight]));

  // `accept_instance` replaces a rejected member with null.
  const accepted = [...members].filter(([, member]) => !(isDeclared && member === null));
  const compiled = accepted.map(([name, it]) => compileStrategy(name, it, weights.get(name)));
  // The factory sorts by the blueprint's `weight`, not by the strategy's own.
  return compiled.sort((a, b) => a.weight - b.weight);
}

function shorthandBlueprints(strategies: unknown): Named[] {
  const byName = checkObject(COLLECTION, strategies, `{ product: ${EXAMPLE} }`);
  return Object.entries(byName).map(([key, strategy]) => {
    const name = `${COLLECTION}.${key}`;
    const weight = checkWeight(`${name}.weight`, checkStrategy(name, strategy).weight);
    // The factory does not resolve references in a `func` result, so strings stay literal.
    return [name, { type: 'func', func: () => strategy, memberOf: COLLECTION, key, weight }];
  });
}

/** Checks unused blueprints too: a typo would silently drop a strategy. */
function checkedBlueprints(resources: unknown): Named[] {
  const byName = checkObject('resources', resources, "{ ttl: { type: 'value', value: '5m' } }");
  const all = Object.entries(byName).map(([name, it]): Named => [name, checkBlueprint(name, it)]);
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
  const [option, expected] = [`${at}.match`, 'a function of the request'];
  return {
    name,
    routes,
    match: match === undefined ? undefined : compileSyncCallback(source, option, match, expected),
    weight: weight ?? checkWeight(`${at}.weight`, owner.weight) ?? 0,
    rules: compilePolicy(source),
  };
}

function checkStrategy(at: string, value: unknown): Fields {
  if (typeof value !== 'object' || value === null || Array.isArray(value) || 'then' in value) {
    throw invalid(at, value, `an object, such as ${EXAMPLE}`);
  }
  // A class instance may have extra fields.
  if (isPlainObject(value)) checkNames(at, value, STRATEGY_FIELDS);
  return value as Fields;
}

export function strategyParams(scope: Scope): Params {
  return { ...scope.request.routeParams(), ...scope.matched };
}
