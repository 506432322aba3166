import { checkNames, checkObject } from '../config/check';
import type { Scope } from './callback';
import type { Params } from './route';
import { RouteIndex } from './route-index';
import { areFixed, compilePolicy, mergeRules, POLICY_FIELDS, type Rules } from './rules';
import type { CompiledStrategy } from './strategies';

/** What applies to one request. */
export interface Choice {
  strategy: string | undefined;
  /** The strategy's pattern that matched. */
  pattern: string | undefined;
  rules: Rules;
  /** One for each of the request's paths that the strategy matches. Tags come from them all. */
  scopes: [Scope, ...Scope[]];
  /** Whether the paths alone have led to this choice, and its rules are fixed too. */
  isFixed: boolean;
}

/**
 * Chooses by any of a request's paths. Throws where a `match` callback does, and a `URIError` for a
 * path that cannot be decoded.
 */
export type Chooser = (paths: readonly string[], request: Omit<Scope, 'matched'>) => Choice;

/** Makes the chooser for one place where the cache is mounted, with the policy given there. */
export function createChooser(
  defaults: Partial<Rules>,
  strategies: readonly CompiledStrategy[],
  adapter: string,
  policy: unknown = {},
): Chooser {
  const owner = checkObject(`The policy for ${adapter}`, policy, "{ ttl: '5m' }");
  checkNames(adapter, owner, POLICY_FIELDS);
  const own = compilePolicy({ prefix: `${adapter}: `, owner, params: adapterParams });

  const fallback = mergeRules(defaults, own);
  const candidates = strategies.flatMap(({ name, routes, match, rules }) => {
    const candidate = { name, match, rules: mergeRules(defaults, rules, own) };
    return (routes.length > 0 ? routes : [undefined]).map((route) => ({ ...candidate, route }));
  });
  const index = new RouteIndex(candidates);

  return (paths, { context, routed }) => {
    const spellings = paths.some(hasDoubledSlash) ? paths.flatMap(spellingsOf) : paths;
    let hasAsked = false;
    for (const { name, route, match, rules } of index.candidatesFor(spellings)) {
      const scopes: Scope[] = [];
      for (const path of route ? spellings : ['']) {
        const matched = route ? route.match(path) : {};
        const scope = matched && { context, routed, matched };
        if (scope && match) hasAsked = true;
        if (scope && (!match || match(scope))) scopes.push(scope);
      }
      if (!isFilled(scopes)) continue;
      const isFixed = !hasAsked && areFixed(rules);
      return { strategy: name, pattern: route?.pattern, rules, scopes, isFixed };
    }
    const scope = { context, routed, matched: {} };
    const isFixed = !hasAsked && areFixed(fallback);
    return { strategy: undefined, pattern: undefined, rules: fallback, scopes: [scope], isFixed };
  };
}

/** A mounted router can take `/api//list` for `/api/list`, so its strategy has to as well. */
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
  return { ...scope.matched, ...scope.routed() };
}
