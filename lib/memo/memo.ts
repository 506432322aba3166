// `cache.memo()`: a function whose results are cached. It is the engine's small client.
import { checkNames, checkObject, invalid } from '../config/check';
import { parseDuration, type Duration } from '../config/duration';
import type { Engine } from '../engine/engine';
import { computeOnly, getOrCompute } from '../engine/get-or-compute';
import { show, TagstampError } from '../errors';
import { keyOf } from '../stores/store';
import { checkTags } from '../tags';
import { decode, encode, NotPlain } from './plain-data';

/** Part of the key, so that processes with different formats share no results. */
const FORMAT = 1;

export interface MemoOptions<Args extends unknown[] = never[]> {
  /** Default: the cache's `ttl`. */
  ttl?: Duration;
  /** Tags for each result, beside `memo:<name>` and those of what the function reads. */
  tags?: string | readonly string[] | ((...args: Args) => string | readonly string[]);
}

/** @internal What a memo takes from the cache's options. */
export interface MemoDefaults {
  ttl: number | undefined;
  dryRun: boolean;
  maxBodyBytes: number;
}

/** @internal Makes one cache's `memo`. */
export function memosOf(engine: Engine, defaults: MemoDefaults) {
  const sources = engine.sources.map(({ kind }) => kind);

  return function memo<Args extends unknown[], Result>(
    name: string,
    fn: (...args: Args) => Result,
    options: MemoOptions<Args> = {},
  ): (...args: Args) => Promise<Awaited<Result>> {
    type Value = Awaited<Result>;
    checkArguments(name, fn);
    const { ttl, tagsOf } = checkOptions(`cache.memo(${show(name)})`, options, defaults.ttl);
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

    return function memoized(...args) {
      const text = textOf('arguments', args);
      // A copy, since the caller may change its arguments while the store is asked.
      const own = (): Args => (text === undefined ? args : (decode(text) as Args));
      const tags = (): string[] => [`memo:${name}`, ...tagsOf(own())];
      if (text === undefined || ttl === 0 || defaults.dryRun)
        return computeOnly(engine, { ttl, tags, compute: () => compute(own()) });
      const key = keyOf(prefix + text);
      return getOrCompute(engine, {
        key,
        ttl,
        tags,
        compute: () => compute(own()),
        decode: decodeResult,
      });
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
  defaultTtl: number | undefined,
): { ttl: number; tagsOf: (args: Args) => string[] } {
  const fields = checkObject(`${owner}: options`, options, "{ ttl: '5m' }");
  checkNames(owner, fields, ['ttl', 'tags']);
  const ttl =
    fields.ttl === undefined ? defaultTtl || undefined : parseDuration(`${owner}: ttl`, fields.ttl);
  if (ttl === undefined)
    throw invalid(`${owner}: ttl`, ttl, "a duration such as '5m', since the cache has no ttl");

  const { tags = [] } = options;
  if (typeof tags === 'function')
    return { ttl, tagsOf: (args) => checkTags(`${owner}: tags`, tags(...args)) };
  const fixed = checkTags(`${owner}: tags`, tags);
  return { ttl, tagsOf: () => fixed };
}
