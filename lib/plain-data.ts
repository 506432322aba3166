// Plain data as JSON. What JSON lacks is written as `{ "$": [kind, content] }`.
// Any change here needs a new `FORMAT` in memo/memo.ts.
import { types } from 'node:util';
import { isPlainObject } from './config/check';

/** Thrown for a value that would not come back as it is. It names the kind of value, and never the value. */
export class NotPlain extends Error {
  /** Such as `[0].price`. */
  path = '';
}

type Pairs = [string, unknown][];

const DECODERS: Record<string, (content: never) => unknown> = {
  undefined: () => undefined,
  number: (text: string) => Number(text),
  bigint: (text: string) => BigInt(text),
  Date: (time: number) => new Date(time),
  Buffer: (text: string) => Buffer.from(text, 'base64'),
  Map: (pairs: Pairs) => new Map(pairs),
  Set: (items: unknown[]) => new Set(items),
  Object: (pairs: Pairs) => Object.fromEntries(pairs),
  Dictionary: (pairs: Pairs) => Object.setPrototypeOf(Object.fromEntries(pairs), null) as object,
};

const MARK = '{"$":';

const marked = (kind: string, content: string): string => `${MARK}["${kind}",${content}]}`;

/** Where the encoding of a value has got to, and how far it may go. */
interface Walk {
  readonly ancestors: object[];
  readonly deepest: number;
  room: number;
}

/**
 * Different values give different texts, so a text can be a key. Towards `largest`, each member counts
 * as one, and so does each character of a name or a string and each byte of a buffer.
 */
export function encode(value: unknown, { deepest = Infinity, largest = Infinity } = {}): string {
  return encodeValue(value, { ancestors: [], deepest, room: largest });
}

function spend(walk: Walk, size: number): void {
  if ((walk.room -= size) < 0) throw new NotPlain('too large');
}

function encodeValue(value: unknown, walk: Walk): string {
  const { ancestors, deepest } = walk;
  switch (typeof value) {
    case 'string':
      spend(walk, value.length);
      return JSON.stringify(value);
    case 'boolean':
      return JSON.stringify(value);
    case 'number':
      if (Object.is(value, -0)) return marked('number', '"-0"');
      return Number.isFinite(value) ? String(value) : marked('number', `"${value}"`);
    case 'bigint':
      return marked('bigint', `"${String(value)}"`);
    case 'undefined':
      return marked('undefined', '0');
    case 'object': {
      if (value === null) return 'null';
      if (ancestors.includes(value)) throw new NotPlain('a circular reference');
      if (ancestors.push(value) > deepest) throw new NotPlain('nested too deeply');
      const text = encodeObject(value, walk);
      ancestors.pop();
      return text;
    }
    default:
      throw new NotPlain(`a ${typeof value}`);
  }
}

function encodeObject(value: object, walk: Walk): string {
  function member(item: unknown, name: string | number): string {
    try {
      spend(walk, typeof name === 'string' ? name.length : 0);
      return encodeValue(item, walk);
    } catch (error) {
      const step = typeof name === 'number' ? `[${name}]` : `.${name}`;
      if (error instanceof NotPlain) error.path = step + error.path;
      throw error;
    }
  }
  const list = (items: Iterable<unknown>): string => `[${Array.from(items, member).join()}]`;

  const prototype = Object.getPrototypeOf(value) as { constructor?: { name: string } } | null;
  // By name, since a test's or a `vm`'s classes are not ours.
  const kind = prototype?.constructor?.name ?? 'an unnamed class';
  if (kind === 'Buffer' && Buffer.isBuffer(value)) {
    spend(walk, value.length);
    return marked(kind, `"${value.toString('base64')}"`);
  }

  // Listing the keys of a long list is slow, so its members are counted first.
  if (Array.isArray(value)) spend(walk, value.length);
  const owned = Reflect.ownKeys(value).length;
  // Fastify's `query` and `params` inherit from an empty object.
  const isDictionary = !prototype || Reflect.ownKeys(prototype).length === 0;
  if (isPlainObject(value) && (isDictionary || Object.hasOwn(prototype, 'isPrototypeOf'))) {
    spend(walk, owned);
    const names = Object.keys(value);
    if (names.length !== owned) throw new NotPlain('an object with a symbol or a hidden property');
    const isAsJson = !isDictionary && !('$' in value);
    const members = names.map(
      (name) => JSON.stringify(name) + (isAsJson ? ':' : ',') + member(value[name], name),
    );
    if (isAsJson) return `{${members.join()}}`;
    return marked(
      isDictionary ? 'Dictionary' : 'Object',
      `[${members.map((it) => `[${it}]`).join()}]`,
    );
  }
  if (kind === 'Array' && Array.isArray(value)) {
    if (owned === value.length + 1) return list(value);
    throw new NotPlain('a list with holes or named properties');
  }
  if (owned === 0) {
    if (kind === 'Date' && types.isDate(value)) return marked(kind, encode(value.getTime()));
    if (kind === 'Map' && types.isMap(value)) return marked(kind, list(value));
    if (kind === 'Set' && types.isSet(value)) return marked(kind, list(value));
  }
  throw new NotPlain(`an instance of ${kind}`);
}

export function decode(text: string): unknown {
  const parsed: unknown = JSON.parse(text);
  return text.includes(MARK) ? revive(parsed) : parsed;
}

/** `JSON.parse` takes a function for this, but it is slow, and drops a member that becomes `undefined`. */
function revive(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(revive);
  const object = value as Record<string, unknown>;
  if (Object.hasOwn(object, '$')) {
    const [kind, content] = object.$ as [string, unknown];
    return DECODERS[kind]?.(revive(content) as never);
  }
  for (const name of Object.keys(object)) object[name] = revive(object[name]);
  return object;
}
