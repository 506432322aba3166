// For each kind of policy field, a function that checks its value and returns the form in `Rules`.
// The fields themselves are declared in `policy.ts` and `rules.ts`.
import { checkFlag, checkNames, checkObject, checkStrings, invalid } from '../config/check';
import { loadGraphql } from '../graphql/operations';
import { isFieldName, type Headers } from '../http/fields';
import type { IgnoredCookies } from '../http/headers/cookies';
import { isNamedLikeCredential } from '../http/request-headers';
import { NEVER_STORED } from '../http/storable';
import { isThenable, type Awaitable } from '../node/promises';
import { checkTags } from '../tags';
import { badResult, compileCallback, compileSyncCallback, guarded, requireSync } from './callback';
import type { Callback, Origin } from './callback';
import { globs } from './glob';
import type { Route } from './route';
import { checkTemplates, compileTemplates } from './tag-templates';

export interface Source extends Origin {
  /** Precedes a field's name in errors, such as `strategies.product.`. */
  prefix: string;
  /** The routes that the policy applies to, where they are known before the first request. */
  routes?: Route[];
}

export type TagSources = Callback<string[]>[];

type Predicate = Callback<unknown>;
type Partition = Callback<Awaitable<string | undefined>>;
type Variant = Callback<string | undefined>;
type AutoVary = { isIgnored: (name: string) => boolean } | false;
type StoreIf = (response: { status: number; headers: Headers; body: Buffer }) => boolean;

const TAGS_EXAMPLE = "['product:{id}']";

export function compileTags(option: string, value: unknown, source: Source): TagSources {
  if (!Array.isArray(value)) {
    const expected = `a list, such as ${TAGS_EXAMPLE}, or a function that returns one`;
    const callback = compileSyncCallback(source, option, value, expected);
    return [(scope) => checkTags(option, callback(scope))];
  }
  const templates = checkStrings(option, value, TAGS_EXAMPLE);
  if (source.routes) checkTemplates(option, templates, source.routes);
  const fill = compileTemplates(option, templates);
  return [(scope) => fill(source.params(scope))];
}

export function compileInvalidates(option: string, value: unknown, source: Source) {
  if (value === true)
    throw invalid(option, value, 'a list of tags, a function that returns one, or false');
  if (!Array.isArray(value)) return value !== false && compileTags(option, value, source);
  // Each by itself, so that the others are invalidated if one lacks its parameter.
  return checkStrings(option, value, TAGS_EXAMPLE).flatMap((it) =>
    compileTags(option, [it], source),
  );
}

export function compilePredicate(option: string, value: unknown, source: Source): Predicate {
  if (typeof value === 'boolean') return () => value;
  return compileSyncCallback(source, option, value, 'true, false or a function of the request');
}

export function checkCacheControl(option: string, value: unknown): string {
  if (typeof value === 'string' && /^[ -~]+$/.test(value) && value.trim()) return value.trim();
  throw invalid(option, value, "a Cache-Control header's value, such as 'public, max-age=60'");
}

export function checkMethods(option: string, value: unknown): string[] {
  return checkStrings(option, value, "['POST']").map((method, index) => {
    if (method === 'POST' || method === 'QUERY') return method;
    const expected = "'POST' or 'QUERY'. GET and HEAD are cached in any case";
    throw invalid(`${option}[${index}]`, method, expected);
  });
}

export function checkGraphql(option: string, value: unknown): boolean {
  if (value === true) loadGraphql();
  return checkFlag(option, value);
}

export function checkStatuses(option: string, value: unknown): number[] {
  if (!Array.isArray(value)) throw invalid(option, value, 'a list, such as [200, 404]');
  return Array.from(value, (item: unknown, index) => {
    const status = Number.isInteger(item) ? (item as number) : NaN;
    if (status >= 200 && status <= 599 && !NEVER_STORED.includes(status)) return status;
    const expected = `a number from 200 to 599, and none of ${NEVER_STORED.join(', ')}, which are never stored`;
    throw invalid(`${option}[${index}]`, item, expected);
  });
}

export function compilePartition(option: string, value: unknown, source: Source): Partition {
  const expected = 'a function, such as (req) => req.user?.id';
  const callback = compileCallback(source, option, value, expected);
  const named = (result: unknown): string | undefined => nameOf(option, result, 'String(user.id)');
  return (scope) => {
    const result = callback(scope);
    return isThenable(result) ? Promise.resolve(result).then(named) : named(result);
  };
}

export function compileVariant(option: string, value: unknown, source: Source): Variant {
  const expected = 'a function, such as (req) => req.language';
  const callback = compileSyncCallback(source, option, value, expected);
  return (scope) => nameOf(option, callback(scope), "'phone'");
}

function nameOf(option: string, result: unknown, example: string): string | undefined {
  if (result === undefined || result === null || result === '') return undefined;
  if (typeof result === 'string') return result;
  if (typeof result === 'bigint' || (typeof result === 'number' && Number.isFinite(result))) {
    return String(result);
  }
  // Stringified, all objects would share the name '[object Object]'.
  throw badResult(option, result, `a string or a number, such as ${example}, or undefined`);
}

export function compileCookies(option: string, value: unknown): IgnoredCookies {
  const fields = checkObject(option, value, "{ ignore: ['_ga*'] } or { only: ['connect.sid'] }");
  checkNames(option, fields, ['ignore', 'only']);
  const { only, ignore = only === undefined ? undefined : [] } = fields;
  const isIgnored = globs(checkStrings(`${option}.ignore`, ignore, "['_ga*']"));
  if (only === undefined) return { inRequest: isIgnored, inResponse: isIgnored };

  const isPersonal = globs(checkStrings(`${option}.only`, only, "['connect.sid']"));
  return {
    inRequest: (name) => !isPersonal(name),
    inResponse: (name) => isIgnored(name) && !isPersonal(name),
  };
}

export function checkVary(option: string, value: unknown): string[] {
  return checkStrings(option, value, "['Accept-Language']").map((name, index) => {
    // `*` is valid in `Vary`, but is not a header name.
    if (isFieldName(name) && !name.includes('*')) return name.toLowerCase();
    throw invalid(`${option}[${index}]`, name, "one header's name, such as 'Accept-Language'");
  });
}

export function compileAutoVary(option: string, value: unknown): AutoVary {
  if (typeof value === 'boolean') return value && { isIgnored: () => false };
  const fields = checkObject(option, value, "{ ignore: ['user-agent'] }, or true or false");
  checkNames(option, fields, ['ignore']);
  const names = checkStrings(`${option}.ignore`, fields.ignore, "['user-agent']");
  const wrong = names.findIndex((name) => !isFieldName(name));
  const expected = "one header's name, such as 'user-agent'";
  if (wrong !== -1) throw invalid(`${option}.ignore[${wrong}]`, names[wrong], expected);

  const patterns = names.map((name) => name.toLowerCase());
  const matches = globs(patterns);
  // `x-*` must not let everyone have the page that `X-Access-Token` has opened.
  return {
    isIgnored: (name) => matches(name) && (!isNamedLikeCredential(name) || patterns.includes(name)),
  };
}

export function compileStoreIf(option: string, value: unknown, source: Source): StoreIf {
  const call = guarded(source, option, value, 'a function of { status, headers, body }');
  return (response) => Boolean(requireSync(option, call(response)));
}

export function checkShare(option: string, value: unknown): number {
  if (typeof value === 'number' && value >= 0 && value <= 1) return value;
  throw invalid(option, value, 'a number from 0 to 1, such as 0.01 for one hit in a hundred');
}
