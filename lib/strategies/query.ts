import { unescape } from 'node:querystring';
import { checkNames, checkObject, checkStrings, invalid } from '../config/check';
import { globs } from './glob';

export interface QueryFilter {
  /** Reduces a query string to what belongs in the key. */
  (query: string): string;
  /** The query string without the ignored parameters, in its own order, if it has any. */
  withoutIgnored(query: string): string | undefined;
}

/** Express parses only this many pairs, so in a longer query ignored pairs can hide real ones. */
const MOST_PAIRS = 1000;

export function compileQuery(option: string, value: unknown): QueryFilter {
  const example = "{ only: ['page'] } or { ignore: ['utm_*'] }";
  const fields = checkObject(option, value, example);
  checkNames(option, fields, ['only', 'ignore']);
  const { only, ignore } = fields;
  if ((only === undefined) === (ignore === undefined)) {
    throw invalid(option, value, `either ${example}`);
  }

  if (only === undefined) {
    const isIgnored = globs(checkStrings(`${option}.ignore`, ignore, "['utm_*']"));
    return keeping((name) => !isIgnored(name));
  }
  const isListed = globs(checkStrings(`${option}.only`, only, "['page']").map(rootOf));
  return keeping((name) => isListed(rootOf(name)));
}

function keeping(isKept: (name: string) => boolean): QueryFilter {
  function withoutIgnored(query: string): string | undefined {
    const pairs = query.split('&');
    const kept = pairs.filter((pair) => pair === '' || isKept(nameOf(pair)));
    return kept.length < pairs.length && pairs.length <= MOST_PAIRS ? kept.join('&') : undefined;
  }

  function forKey(query: string): string {
    const pairs = query.split('&');
    if (pairs.length > MOST_PAIRS) return query;
    // The sort is stable: the values of one parameter keep their order, which may matter.
    return pairs
      .map((pair) => ({ pair, name: nameOf(pair) }))
      .filter(({ pair, name }) => pair !== '' && isKept(name))
      .map(({ pair, name }) => ({ pair, root: rootOf(name) }))
      .sort((a, b) => Number(a.root > b.root) - Number(a.root < b.root))
      .map(({ pair }) => pair)
      .join('&');
  }
  return Object.assign(forKey, { withoutIgnored });
}

function nameOf(pair: string): string {
  const [name = ''] = pair.split('=', 1);
  return unescape(name.replaceAll('+', ' '));
}

/** To Express's extended parser, `page[]`, `page[a]` and `[page]` are all the parameter `page`. */
function rootOf(name: string): string {
  return /[^[\]]+/.exec(name)?.[0] ?? name;
}
