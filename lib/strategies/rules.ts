import { checkFlag, type Fields } from '../config/check';
import { parseDuration } from '../config/duration';
import type { StaleWindows } from '../http/freshness';
import type { IgnoredCookies } from '../http/headers/cookies';
import type { Callback } from './callback';
import * as fields from './field-checks';
import type { AutoVary, Partition, Source, StoreIf, TagSources, Variant } from './field-checks';
import type { Policy } from './policy';
import { compileQuery, type QueryFilter } from './query';

/** A validated, compiled policy. */
export interface Rules extends StaleWindows {
  /** In milliseconds. */
  ttl: number | undefined;
  tags: TagSources;
  invalidates: TagSources | false;
  statuses: readonly number[];
  bypass: Callback<unknown>;
  partition: Partition;
  variant: Variant | undefined;
  cookies: IgnoredCookies;
  autoVary: AutoVary;
  vary: readonly string[];
  query: QueryFilter | undefined;
  refresh: Callback<unknown>;
  cacheControl: string | undefined;
  compress: boolean;
  storeIf: StoreIf | undefined;
  override: boolean;
  verify: number;
  dryRun: boolean;
  shell: boolean;
}

const BUILT_IN: Rules = {
  ttl: undefined,
  tags: [],
  invalidates: [],
  statuses: [200, 203, 204],
  bypass: () => false,
  partition: () => undefined,
  variant: undefined,
  cookies: { inRequest: () => false, inResponse: () => false },
  autoVary: { isIgnored: () => false },
  vary: [],
  query: undefined,
  staleWhileRevalidate: 0,
  staleIfError: 0,
  refresh: () => false,
  cacheControl: undefined,
  compress: false,
  storeIf: undefined,
  override: false,
  verify: 0,
  dryRun: false,
  shell: false,
};

type Compiler<Result> = (option: string, value: unknown, source: Source) => Result;

const COMPILERS: { [Field in keyof Required<Policy>]: Compiler<Rules[Field]> } = {
  ttl: parseDuration,
  tags: fields.compileTags,
  invalidates: fields.compileInvalidates,
  statuses: fields.checkStatuses,
  bypass: fields.compilePredicate,
  partition: fields.compilePartition,
  variant: fields.compileVariant,
  cookies: fields.compileCookies,
  autoVary: fields.compileAutoVary,
  vary: fields.checkVary,
  query: compileQuery,
  staleWhileRevalidate: parseDuration,
  staleIfError: parseDuration,
  refresh: fields.compilePredicate,
  cacheControl: fields.checkCacheControl,
  compress: checkFlag,
  storeIf: fields.compileStoreIf,
  override: checkFlag,
  verify: fields.checkShare,
  dryRun: checkFlag,
  shell: checkFlag,
};

export const POLICY_FIELDS = Object.keys(COMPILERS) as (keyof Policy)[];

/** Compiles the policy fields of `source.owner`, and ignores its other fields. */
export function compilePolicy(source: Source): Partial<Rules> {
  const policy = source.owner as Fields;
  const given = POLICY_FIELDS.filter((field) => policy[field] !== undefined);
  const compile = (field: keyof Policy): unknown =>
    COMPILERS[field](source.prefix + field, policy[field], source);
  return Object.fromEntries(given.map((field) => [field, compile(field)]));
}

/** Later layers win, except that `tags` and `invalidates` add up. */
export function mergeRules(...layers: Partial<Rules>[]): Rules {
  return layers.reduce<Rules>(
    (under, over) => ({
      ...under,
      ...over,
      tags: [...under.tags, ...(over.tags ?? [])],
      invalidates: mergeInvalidates(under.invalidates, over.invalidates),
    }),
    BUILT_IN,
  );
}

/** `false` cancels the earlier layers, and a list in a later layer cancels `false`. */
function mergeInvalidates(
  under: Rules['invalidates'],
  over: Rules['invalidates'] | undefined,
): Rules['invalidates'] {
  if (over === undefined) return under;
  return over && under ? [...under, ...over] : over;
}
