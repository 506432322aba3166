import { types } from 'node:util';
import { pathToRegexp } from 'path-to-regexp';
import { invalid } from '../config/check';
import { messageOf } from '../errors';

/** Decoded route parameters. A wildcard gives its segments; an optional one may be `undefined`. */
export type Params = Record<string, string | string[] | undefined>;

export interface Route {
  pattern: string;
  parameters: string[];
  /** The pattern's leading segments, in lower case. `undefined` is a parameter. */
  leading: (string | undefined)[];
  /** Throws a `URIError` where a parameter cannot be decoded. */
  match(path: string): Params | undefined;
}

const EXPECTED = "an Express 5 pattern, such as '/products/:id' or '/admin{/*rest}', or a RegExp";

export function compileRoutes(option: string, value: unknown): Route[] {
  if (!Array.isArray(value)) return [compileRoute(option, value)];
  if (value.length === 0) throw invalid(option, value, EXPECTED);
  return Array.from(value, (item: unknown, index) => compileRoute(`${option}[${index}]`, item));
}

/** Adds absent parameters as `undefined`, to tell an optional one from a misspelt one. */
export function withAbsentParams(parameters: readonly string[], found: Params): Params {
  return { ...Object.fromEntries(parameters.map((name) => [name, undefined])), ...found };
}

function compileRoute(option: string, value: unknown): Route {
  if (types.isRegExp(value)) return fromRegExp(value);
  if (typeof value !== 'string' || !/^[/{*]/.test(value)) throw invalid(option, value, EXPECTED);
  try {
    return fromPattern(value);
  } catch (error) {
    throw invalid(option, value, `${EXPECTED} (${messageOf(error)})`);
  }
}

function fromPattern(pattern: string): Route {
  // As Express does, so that a pattern with a trailing slash matches without one too.
  const loose = pattern.replace(/(?<=[^/])\/+$/, '');
  const { regexp, keys } = pathToRegexp(loose);
  const parameters = [...new Set(keys.map((key) => key.name))];
  const blank = withAbsentParams(parameters, {});
  return {
    pattern,
    parameters,
    leading: leadingSegments(loose),
    match(path) {
      const found = regexp.exec(path);
      if (!found) return undefined;
      const params = { ...blank };
      keys.forEach(({ name, type }, index) => {
        const text = found[index + 1];
        if (text === undefined) return;
        params[name] = type === 'wildcard' ? text.split('/').map(decode) : decode(text);
      });
      return params;
    },
  };
}

/** Stops at the first segment that is neither plain text nor one whole parameter. */
function leadingSegments(pattern: string): Route['leading'] {
  // An optional tail, as in '/admin{/*rest}', leaves the segment before it whole.
  const [root, ...segments] = pattern.replace(/(?<!\\)\{\/[^{}]*\}$/, '').split('/');
  const end = segments.findIndex((segment) => !/^(?:[\w.~-]+|:\w+)$/.test(segment));
  const plain = root === '' ? segments.slice(0, end === -1 ? undefined : end) : [];
  return plain.map((segment) => (segment.startsWith(':') ? undefined : segment.toLowerCase()));
}

function decode(text: string): string {
  return text.includes('%') ? decodeURIComponent(text) : text;
}

function fromRegExp(original: RegExp): Route {
  // With `g` or `y`, a RegExp would start each request where the previous one stopped.
  const flags = original.flags.replace(/[gy]/g, '');
  const expression = new RegExp(original.source, flags);
  // An empty alternative matches anything, and so shows all the groups.
  const blank = new RegExp(`${original.source}|`, flags).exec('') as RegExpExecArray;
  return {
    pattern: String(original),
    parameters: Object.keys(groupsOf(blank)),
    leading: [],
    match(path) {
      const found = expression.exec(path);
      return found ? groupsOf(found) : undefined;
    },
  };
}

/** Groups by number, from 0 as in Express, and by name. */
function groupsOf(found: RegExpExecArray): Params {
  const groups = [...found.slice(1).entries(), ...Object.entries(found.groups ?? {})];
  return Object.fromEntries(groups.map(([name, text]) => [name, text && decode(text)]));
}
