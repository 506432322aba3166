import { closest, distance } from 'fastest-levenshtein';
import { show, TagstampError } from '../errors';

/** Options that are not yet validated. */
export type Fields = Record<string, unknown>;

/** The error for an option with a wrong value. `expected` completes "It must be ...". */
export function invalid(option: string, value: unknown, expected: string): TagstampError {
  const message = `${option} is ${show(value)}. It must be ${expected}.`;
  return new TagstampError('TAGSTAMP_INVALID_OPTION', message);
}

export function checkObject(option: string, value: unknown, example: string): Fields {
  if (!isPlainObject(value)) throw invalid(option, value, `an object, such as ${example}`);
  return value;
}

export function checkNames(owner: string, fields: Fields, known: readonly string[]): void {
  const unknownName = Object.keys(fields).find((name) => !known.includes(name));
  if (unknownName === undefined) return;
  const message = `${owner} has no option ${show(unknownName)}. ${suggest(unknownName, known)}`;
  throw new TagstampError('TAGSTAMP_UNKNOWN_OPTION', message);
}

/** A "Did you mean" sentence, or else a list of the known names. */
export function suggest(given: unknown, known: readonly string[]): string {
  if (known.length === 0) return 'There are none.';
  const name = String(given);
  const nearest = closest(name, known);
  return isNear(name, nearest) ? `Did you mean '${nearest}'?` : `Choose from: ${known.join(', ')}.`;
}

/** Whether a name looks like a misspelling of another. */
export function isNear(name: string, other: string): boolean {
  return distance(name.toLowerCase(), other.toLowerCase()) <= Math.round(name.length / 3);
}

export function checkCount(option: string, value: unknown, least: number): number {
  if (typeof value === 'number' && Number.isSafeInteger(value) && value >= least) return value;
  throw invalid(option, value, `a whole number, ${least} or more`);
}

export function checkFlag(option: string, value: unknown): boolean {
  if (typeof value === 'boolean') return value;
  throw invalid(option, value, 'true or false');
}

export function checkWeight(option: string, value: unknown): number | undefined {
  if (value === undefined || (typeof value === 'number' && Number.isFinite(value))) return value;
  throw invalid(option, value, 'a number, such as -10 or 5');
}

export function checkStrings(option: string, value: unknown, example: string): string[] {
  if (!Array.isArray(value)) throw invalid(option, value, `a list, such as ${example}`);
  return Array.from(value, (item: unknown, index) => {
    if (typeof item === 'string' && item !== '') return item;
    throw invalid(`${option}[${index}]`, item, `a string that is not empty, as in ${example}`);
  });
}

/** True for an object literal, also one from another realm, such as a test runner's sandbox. */
export function isPlainObject(value: unknown): value is Fields {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}
