// `cache.memo()`: a function whose results are cached. It is the engine's small client.
import type { Auto } from '../auto/auto';
import { watchMemo } from '../auto/memo';
import { checkNames, checkObject, invalid } from '../config/check';
import { parseDuration, parseTtl, type Duration } from '../config/duration';
import { computeOnly, getOrCompute } from '../engine/get-or-compute';
import { Scope } from '../engine/scope';
import { show, TagstampError } from '../errors';
import { LONGEST_AUTO_TTL } from '../limits';
import { keyOf } from '../stores/store';
import { checkTags } from '../tags';
import { decode, encode, NotPlain } from '../plain-data';

/** Part of the key, so that processes with different formats share no results. */
const FORMAT = 1;

export interface MemoOptions<Args extends unknown[] = never[]> {
  /** A duration or `'auto'`. Default: the cache's `ttl`. */
  ttl?: Duration;
  /** As in a policy. Default: the cache's. */
  fallbackTtl?: Duration;
  /** Tags for each result, beside `memo:<name>` and those of what the function reads. */
  tags?: string | readonly string[] | ((...args: Args) => string | readonly string[]);
}

/** @internal What a memo takes from the cache's options. */
export interface MemoDefaults {
  ttl?: number | 'auto';
  fallbackTtl?: number;
  dryRun?: boolean;
  maxBodyBytes: number;
}

/** @internal Makes one cache's `memo`. */
export function memosOf(auto: Auto, defaults: MemoDefaults) {
  const { engine } = auto;
  const sources = engine.sources.map(({ kind }) => kind);

  return function memo<Args extends unknown[], Result>(
    name: string,
    fn: (...args: Args) => Result,
    options: MemoOptions<Args> = {},
  ): (...args: Args) => Promise<Awaited<Result>> {
    type Value = Awaited<Result>;
    checkArguments(name, fn);
    const owner = `cache.memo(${show(name)})`;
    const { ttl: given, fallbackTtl, tagsOf } = checkOptions(owner, options, defaults);
    const ttl = given === 'auto' ? LONGEST_AUTO_TTL : given;
    const watch = given === 'auto' ? watchMemo(auto, name, fallbackTtl) : undefined;
    // A result that was made without a source lacks its tags.
    const prefix = `memo ${FORMAT} ${JSON.stringify([name, engine.version, sources])} `;
    const refused = new Set<string>();
    engine.requireScopes();

    /** Returns `undefined` for a value that is not plain data, and reports that once. */
    function textOf(what: 'arguments' | 'result', value: unknown): string | undefined {
      try {
        return encode(value);
      } catch (error) {
        // Anything else comes from a getter, or from data that is nested too deep for the stack.
        const found = error instanceof NotPlain ? error : new NotPlain('unreadable');
        return refuse(what, `${what}${found.path} is ${found.message}. Use plain data`);
      }
    }

    function refuse(what: string, problem: string): undefined {
      const message = `The memo ${show(name)} runs uncached: ${problem}.`;
      if (!refused.has(what))
        engine.events.error(new TagstampError('TAGSTAMP_MEMO_REFUSED', message));
      refused.add(what);
    }

    async function compute(args: Args): Promise<{ value: Value; body?: Buffer }> {
      const result = await fn(...args);
      const text = textOf('result', result);
      if (text === undefined) return { value: result };
      const [value, body] = [decode(text) as Value, Buffer.from(text)];
      if (body.length <= defaults.maxBodyBytes) return { value, body };
      refuse('size', `a result has ${body.length} bytes. Raise maxBodyBytes`);
      return { value };
    }

    const decodeResult = (body: Buffer): Value => decode(body.toString()) as Value;

    function call(args: Args): Promise<Value> {
      const text = textOf('arguments', args);
      // A copy, since the caller may change its arguments while the store is asked.
      const own = (): Args => (text === undefined ? args : (decode(text) as Args));
      const tags = (): string[] => [`memo:${name}`, ...tagsOf(own())];
      if (text === undefined || ttl === 0 || defaults.dryRun)
        return computeOnly(engine, { ttl, watch, tags, compute: () => compute(own()) });
      const key = keyOf(prefix + text);
      return getOrCompute(engine, {
        key,
        ttl,
        watch,
        tags,
        compute: () => compute(own()),
        decode: decodeResult,
      });
    }

    return function memoized(...args) {
      const ended = Scope.watched()?.expect(`the memo ${show(name)} was running`);
      return ended ? call(args).finally(ended) : call(args);
    };
  };
}

function checkArguments(name: unknown, fn: unknown): void {
  if (typeof name === 'string' && name !== '' && typeof fn === 'function') return;
  const message = `cache.memo() was given ${show(name)} and ${show(fn)}. It takes a name and a function, as in cache.memo('menu', loadMenu).`;
  throw new TagstampError('TAGSTAMP_INVALID_ARGUMENT', message);
}

function checkOptions<Args extends unknown[]>(
  owner: string,
  options: MemoOptions<Args>,
  defaults: MemoDefaults,
): { ttl: number | 'auto'; fallbackTtl: number; tagsOf: (args: Args) => string[] } {
  const fields = checkObject(`${owner}: options`, options, "{ ttl: '5m' }");
  checkNames(owner, fields, ['ttl', 'fallbackTtl', 'tags']);
  const ttl =
    fields.ttl === undefined ? defaults.ttl || undefined : parseTtl(`${owner}: ttl`, fields.ttl);
  if (ttl === undefined)
    throw invalid(`${owner}: ttl`, ttl, "a duration such as '5m', since the cache has no ttl");
  const fallbackTtl =
    fields.fallbackTtl === undefined
      ? (defaults.fallbackTtl ?? 0)
      : parseDuration(`${owner}: fallbackTtl`, fields.fallbackTtl);

  const { tags = [] } = options;
  if (typeof tags === 'function')
    return { ttl, fallbackTtl, tagsOf: (args) => checkTags(`${owner}: tags`, tags(...args)) };
  const fixed = checkTags(`${owner}: tags`, tags);
  return { ttl, fallbackTtl, tagsOf: () => fixed };
}
