import { checkFlag, checkNames, checkObject, checkStrings, invalid } from '../config/check';
import type { Fields } from '../config/check';
import { parseDuration } from '../config/duration';
import { isFieldName } from '../http/fields';
import type { StaleWindows } from '../http/freshness';
import type { IsIgnored } from '../http/headers/cookies';
import { NEVER_STORED } from '../http/storable';
import { isThenable } from '../node/promises';
import { checkTags } from '../tags';
import { badResult, compileCallback, compileSyncCallback } from './callback';
import type { Callback, Origin } from './callback';
import { globs } from './glob';
import type { Policy } from './policy';
import { compileQuery, type QueryFilter } from './query';
import type { Route } from './route';
import { checkTemplates, compileTemplates } from './tag-templates';

type Partition = string | undefined;

/** A validated, compiled policy. */
export interface Rules extends StaleWindows {
  /** In milliseconds. */
  ttl: number | undefined;
  tags: Callback<string[]>[];
  invalidates: Callback<string[]>[];
  statuses: readonly number[];
  bypass: Callback<unknown>;
  partition: Callback<Partition | Promise<Partition>>;
  cookies: IsIgnored;
  vary: readonly string[];
  query: QueryFilter | undefined;
  refresh: Callback<unknown>;
  cacheControl: string | undefined;
  compress: boolean;
}

const BUILT_IN: Rules = {
  ttl: undefined,
  tags: [],
  invalidates: [],
  statuses: [200, 203, 204],
  bypass: () => false,
  partition: () => undefined,
  cookies: () => false,
  vary: [],
  query: undefined,
  staleWhileRevalidate: 0,
  staleIfError: 0,
  refresh: () => false,
  cacheControl: undefined,
  compress: false,
};

interface Source extends Origin {
  /** Precedes a field's name in errors, such as `strategies.product.`. */
  prefix: string;
  /** The routes that the policy applies to, where they are known before the first request. */
  routes?: Route[];
}

type Compiler<Result> = (option: string, value: unknown, source: Source) => Result;

const COMPILERS: { [Field in keyof Required<Policy>]: Compiler<Rules[Field]> } = {
  ttl: parseDuration,
  tags: compileTags,
  invalidates: compileTags,
  statuses: checkStatuses,
  bypass: compilePredicate,
  partition: compilePartition,
  cookies: compileCookies,
  vary: checkVary,
  query: compileQuery,
  staleWhileRevalidate: parseDuration,
  staleIfError: parseDuration,
  refresh: compilePredicate,
  cacheControl: checkCacheControl,
  compress: checkFlag,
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
      invalidates: [...under.invalidates, ...(over.invalidates ?? [])],
    }),
    BUILT_IN,
  );
}

function compileTags(option: string, value: unknown, source: Source): Rules['tags'] {
  const example = "['product:{id}']";
  if (!Array.isArray(value)) {
    const expected = `a list, such as ${example}, or a function that returns one`;
    const callback = compileSyncCallback(source, option, value, expected);
    return [(scope) => checkTags(option, callback(scope))];
  }
  const templates = checkStrings(option, value, example);
  if (source.routes) checkTemplates(option, templates, source.routes);
  const fill = compileTemplates(option, templates);
  return [(scope) => fill(source.params(scope))];
}

function compilePredicate(option: string, value: unknown, source: Source): Callback<unknown> {
  if (typeof value === 'boolean') return () => value;
  return compileSyncCallback(source, option, value, 'true, false or a function of the request');
}

function checkCacheControl(option: string, value: unknown): string {
  if (typeof value === 'string' && /^[ -~]+$/.test(value) && value.trim()) return value.trim();
  throw invalid(option, value, "a Cache-Control header's value, such as 'public, max-age=60'");
}

function checkStatuses(option: string, value: unknown): number[] {
  if (!Array.isArray(value)) throw invalid(option, value, 'a list, such as [200, 404]');
  return Array.from(value, (item: unknown, index) => {
    const status = Number.isInteger(item) ? (item as number) : NaN;
    if (status >= 200 && status <= 599 && !NEVER_STORED.includes(status)) return status;
    const expected = `a number from 200 to 599, and none of ${NEVER_STORED.join(', ')}, which are never stored`;
    throw invalid(`${option}[${index}]`, item, expected);
  });
}

function compilePartition(option: string, value: unknown, source: Source): Rules['partition'] {
  const expected = 'a function, such as (req) => req.user?.id';
  const callback = compileCallback(source, option, value, expected);
  const nameOf = (result: unknown): Partition => {
    if (result === undefined || result === null || result === '') return undefined;
    if (typeof result === 'string') return result;
    if (typeof result === 'bigint' || (typeof result === 'number' && Number.isFinite(result))) {
      return String(result);
    }
    // Stringified, all users' objects would share the partition '[object Object]'.
    throw badResult(option, result, 'a string or a number, such as String(user.id), or undefined');
  };
  return (scope) => {
    const result = callback(scope);
    return isThenable(result) ? Promise.resolve(result).then(nameOf) : nameOf(result);
  };
}

function compileCookies(option: string, value: unknown): IsIgnored {
  const fields = checkObject(option, value, "{ ignore: ['_ga*'] }");
  checkNames(option, fields, ['ignore']);
  return globs(checkStrings(`${option}.ignore`, fields.ignore, "['_ga*']"));
}

function checkVary(option: string, value: unknown): string[] {
  return checkStrings(option, value, "['Accept-Language']").map((name, index) => {
    // `*` is valid in `Vary`, but is not a header name.
    if (isFieldName(name) && !name.includes('*')) return name.toLowerCase();
    throw invalid(`${option}[${index}]`, name, "one header's name, such as 'Accept-Language'");
  });
}
