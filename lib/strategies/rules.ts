import { checkFlag, type Fields } from '../config/check';
import { parseDuration, parseTtl } from '../config/duration';
import * as checks from './field-checks';
import type { Source } from './field-checks';
import type { Policy } from './policy';
import { compileQuery } from './query';

type Compiler<Result> = (option: string, value: unknown, source: Source) => Result;

/** How a field is checked and compiled, and what it is if no policy sets it. */
const field = <Result>(compile: Compiler<Result>, unset: NoInfer<Result>) => ({ compile, unset });

const optional = <Result>(compile: Compiler<Result>) =>
  field<Result | undefined>(compile, undefined);

const never = (): false => false;

/** Times become milliseconds. */
const FIELDS = {
  ttl: optional(parseTtl),
  fallbackTtl: field(parseDuration, 0),
  tags: field(checks.compileTags, []),
  invalidates: field(checks.compileInvalidates, []),
  methods: field(checks.checkMethods, []),
  graphql: field(checks.checkGraphql, false),
  statuses: field(checks.checkStatuses, [200, 203, 204]),
  bypass: field(checks.compilePredicate, never),
  partition: field(checks.compilePartition, () => undefined),
  variant: optional(checks.compileVariant),
  cookies: field(checks.compileCookies, { inRequest: never, inResponse: never }),
  autoVary: field(checks.compileAutoVary, { isIgnored: never }),
  vary: field(checks.checkVary, []),
  query: optional(compileQuery),
  staleWhileRevalidate: field(parseDuration, 0),
  staleIfError: field(parseDuration, 0),
  refresh: field(checks.compilePredicate, never),
  cacheControl: optional(checks.checkCacheControl),
  cdnTtl: field(parseDuration, 0),
  compress: field(checkFlag, false),
  storeIf: optional(checks.compileStoreIf),
  override: field(checkFlag, false),
  verify: field(checks.checkShare, 0),
  dryRun: field(checkFlag, false),
  shell: field(checkFlag, false),
} satisfies Record<keyof Policy, unknown>;

/** A validated, compiled policy. */
export type Rules = { [Name in keyof typeof FIELDS]: (typeof FIELDS)[Name]['unset'] };

export const POLICY_FIELDS = Object.keys(FIELDS) as (keyof Policy)[];

const BUILT_IN = Object.fromEntries(POLICY_FIELDS.map((it) => [it, FIELDS[it].unset])) as Rules;

/** Compiles the policy fields of `source.owner`, and ignores its other fields. */
export function compilePolicy(source: Source): Partial<Rules> {
  const policy = source.owner as Fields;
  const given = POLICY_FIELDS.filter((name) => policy[name] !== undefined);
  return Object.fromEntries(
    given.map((name) => [name, FIELDS[name].compile(source.prefix + name, policy[name], source)]),
  );
}

/** The methods beside GET and HEAD that these rules may cache. */
export function bodyMethodsOf({ methods, graphql }: Rules): readonly string[] {
  return graphql ? ['POST', ...methods] : methods;
}

/** Later layers win, except that `tags` and `invalidates` add up. */
export function mergeRules(...layers: Partial<Rules>[]): Rules {
  return layers.reduce<Rules>(
    (under, { invalidates: own = under.invalidates && [], ...over }) => ({
      ...under,
      // A route that invalidates is a write, whatever an outer layer says of its method.
      ...(own && own.length > 0 && { methods: [] }),
      ...over,
      tags: [...under.tags, ...(over.tags ?? [])],
      // `false` cancels the earlier layers, and a list in a later layer cancels `false`.
      invalidates: own && [...(under.invalidates || []), ...own],
    }),
    BUILT_IN,
  );
}
