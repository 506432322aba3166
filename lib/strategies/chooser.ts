import { checkNames, checkObject } from '../config/check';
import type { RoutedRequest, Scope } from './callback';
import type { Params, Route } from './route';
import { RouteIndex } from './route-index';
import { bodyMethodsOf, compilePolicy, mergeRules, POLICY_FIELDS, type Rules } from './rules';
import type { CompiledStrategy } from './strategies';

/** The strategy that matches a request, with its policy merged into the defaults. */
export interface Choice {
  strategy: string | undefined;
  /** The strategy's pattern that matched, if it has any. */
  pattern: string | undefined;
  /** The tags of the strategy, and of its pattern that matched. Its entries share the strings. */
  tags: readonly string[];
  rules: Rules;
  /** One for each of the request's paths that the strategy matches. Tags come from them all. */
  scopes: [Scope, ...Scope[]];
}

/** A strategy with one of its routes. */
interface Candidate
  extends Pick<CompiledStrategy, 'name' | 'match'>, Pick<Choice, 'rules' | 'tags'> {
  route: Route | undefined;
}

export interface Chooser {
  /** Chooses the first strategy that matches any path. Throws if `match` or decoding a path does. */
  (paths: readonly string[], request: RoutedRequest): Choice;
  /** False if `autoVary` is off, whichever strategy is chosen. */
  readonly mayObserve: boolean;
  /** True if some strategy leads to a `cdnTtl`. */
  readonly hasCdnTtl: boolean;
  /** True if some strategy leads to `ttl: 'auto'`. */
  readonly hasAuto: boolean;
  /** The methods that some strategy reads by body. */
  readonly bodyMethods: readonly string[];
}

/** Checks and compiles a policy that was given to `adapter`, such as `cache.express()`. */
export function compileAdapterPolicy(adapter: string, policy: unknown = {}): Partial<Rules> {
  const owner = checkObject(`The policy for ${adapter}`, policy, "{ ttl: '5m' }");
  checkNames(adapter, owner, POLICY_FIELDS);
  return compilePolicy({ prefix: `${adapter}: `, owner, params: adapterParams });
}

/** Makes the chooser for one middleware. Its `own` policies win over the strategies. */
export function createChooser(
  defaults: Partial<Rules>,
  strategies: readonly CompiledStrategy[],
  own: readonly Partial<Rules>[],
): Chooser {
  const fallback = mergeRules(defaults, ...own);
  const candidates = strategies.flatMap(({ name, routes, match, rules }): Candidate[] => {
    const candidate = { name, match, rules: mergeRules(defaults, rules, ...own) };
    const tag = `strategy:${name}`;
    if (routes.length === 0) return [{ ...candidate, route: undefined, tags: [tag] }];
    return routes.map((route) => ({ ...candidate, route, tags: [`route:${route.pattern}`, tag] }));
  });
  const index = new RouteIndex(candidates);

  function choose(paths: readonly string[], request: RoutedRequest): Choice {
    const spellings = paths.some(hasDoubledSlash) ? paths.flatMap(spellingsOf) : paths;
    for (const { name, route, match, rules, tags } of index.candidatesFor(spellings)) {
      const scopes: Scope[] = [];
      for (const path of route ? spellings : ['']) {
        const matched = route ? route.match(path) : {};
        const scope = matched && { request, matched };
        if (scope && (!match || match(scope))) scopes.push(scope);
      }
      if (isFilled(scopes)) return { strategy: name, pattern: route?.pattern, tags, rules, scopes };
    }
    const scope = { request, matched: {} };
    return { strategy: undefined, pattern: undefined, tags: [], rules: fallback, scopes: [scope] };
  }
  const all = [fallback, ...candidates.map(({ rules }) => rules)];
  const hasAuto = all.some(({ ttl }) => ttl === 'auto');
  const mayObserve = all.some(({ autoVary }) => autoVary);
  const hasCdnTtl = all.some(({ cdnTtl }) => cdnTtl > 0);
  const bodyMethods = [...new Set(all.flatMap(bodyMethodsOf))];
  return Object.assign(choose, { hasAuto, mayObserve, hasCdnTtl, bodyMethods });
}

/** A mounted router can take `/api//list` for `/api/list`, so its strategy has to match both. */
function spellingsOf(path: string): string[] {
  return hasDoubledSlash(path) ? [path, path.replace(/\/+/g, '/')] : [path];
}

function hasDoubledSlash(path: string): boolean {
  return path.includes('//');
}

function isFilled(scopes: Scope[]): scopes is Choice['scopes'] {
  return scopes.length > 0;
}

function adapterParams(scope: Scope): Params {
  return { ...scope.matched, ...scope.request.routeParams() };
}
