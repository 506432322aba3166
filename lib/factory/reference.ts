import { isPlainObject } from '../config/check';
import { TagstampError } from '../errors';
import { DEEPEST_NESTING } from '../limits';

/** `proc` or `proc(argument)`. */
export interface ProcessorCall {
  processor: string;
  argument?: string;
}

/** `@name`, with or without a processor call in brackets. */
interface Reference {
  name: string;
  call?: ProcessorCall;
}

const REFERENCE = /^@([^[\]()]+)(?:\[(.+)\])?$/s;
const PROCESSOR_CALL = /^([^[\]()]+)(?:\(([^()]*)\))?$/;

/** Returns a reference, or else the literal string, with a leading `@@` unescaped. */
export function parseReference(text: string): Reference | string {
  if (text.startsWith('@@')) return text.slice(1);
  const [, name, brackets] = REFERENCE.exec(text) ?? [];
  if (name === undefined) return text;
  if (brackets === undefined) return { name };
  const call = parseProcessorCall(brackets);
  return call ? { name, call } : text;
}

export function parseProcessorCall(text: string): ProcessorCall | undefined {
  const [, processor, argument] = PROCESSOR_CALL.exec(text) ?? [];
  return processor === undefined ? undefined : { processor, argument };
}

type Replace = (text: string) => unknown;

/**
 * Replaces the strings in nested arrays and plain objects, except inside the values in `skipped`.
 * Only what changes is copied, so an object without references keeps its identity.
 */
export function replaceStrings(value: unknown, replace: Replace, skipped: unknown[]): unknown {
  if (skipped.includes(value)) return value;
  if (typeof value === 'string') return replace(value);
  if (!Array.isArray(value) && !isPlainObject(value)) return value;

  // Skipping ancestors stops the recursion in a circular object.
  const ancestors = [...skipped, value];
  const changes = Object.entries(value as object).flatMap(([key, item]: [string, unknown]) => {
    const replaced = deeper(`the field '${key}'`, () => replaceStrings(item, replace, ancestors));
    return Object.is(replaced, item) ? [] : [[key, replaced] as const];
  });
  if (changes.length === 0) return value;
  const changed = Object.fromEntries(changes);
  if (Array.isArray(value)) return Object.assign([...(value as unknown[])], changed);
  return { ...value, ...changed };
}

/** One counter for references, lists and objects, since they share the call stack. */
let depth = 0;

/** Runs `work` one level deeper. `what` names the level in the error. */
export function deeper<T>(what: string, work: () => T): T {
  if (depth >= DEEPEST_NESTING) {
    const message = `References, lists and objects are nested more than ${DEEPEST_NESTING} deep, at ${what}. Flatten them, or give deep data as a 'func' resource.`;
    throw new TagstampError('TAGSTAMP_TOO_DEEP', message);
  }
  depth += 1;
  try {
    return work();
  } finally {
    depth -= 1;
  }
}
