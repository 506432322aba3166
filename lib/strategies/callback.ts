import { invalid } from '../config/check';
import { failure, show, TagstampError } from '../errors';
import { isThenable } from '../node/thenable';
import type { Params } from './route';

/** What a policy's callbacks are called with. */
export interface Scope {
  /** The framework's own object for the request. */
  context: unknown;
  /** The parameters of the strategy's route. */
  matched: Params;
  /** The parameters of the framework's route. */
  routed: () => Params;
}

export type Callback<Result> = (scope: Scope) => Result;

/** Where a policy was written. */
export interface Origin {
  /** What goes before a field's name in an error, such as `strategies.product.`. */
  prefix: string;
  /** The policy itself, which is `this` to its callbacks. */
  owner: object;
  /** Where both routes have a parameter of one name, each policy means its own route's. */
  params: Callback<Params>;
}

/** Wraps one of the application's functions, so that what it throws names the option. */
export function compileCallback(
  origin: Origin,
  field: string,
  value: unknown,
  expected: string,
): Callback<unknown> {
  const option = origin.prefix + field;
  if (typeof value !== 'function') throw invalid(option, value, expected);
  const fail = (error: unknown): never => {
    throw failure('TAGSTAMP_CALLBACK_FAILED', `${option} threw`, error);
  };
  return (scope) => {
    try {
      const result: unknown = value.call(origin.owner, scope.context, origin.params(scope));
      return isThenable(result) ? Promise.resolve(result).catch(fail) : result;
    } catch (error) {
      return fail(error);
    }
  };
}

/** The same for a function that may not be async: its promise would pass for a `true`. */
export function compileSyncCallback(
  ...args: Parameters<typeof compileCallback>
): Callback<unknown> {
  const [{ prefix }, field] = args;
  const callback = compileCallback(...args);
  return (scope) => {
    const result = callback(scope);
    if (!isThenable(result)) return result;
    // The error below reports the fault. A rejection beside it must not end the process.
    result.then(undefined, () => undefined);
    throw badResult(prefix + field, result, 'its answer at once: it cannot be async');
  };
}

export function badResult(option: string, result: unknown, expected: string): TagstampError {
  const message = `${option} returned ${show(result)}. It must return ${expected}.`;
  return new TagstampError('TAGSTAMP_CALLBACK_FAILED', message);
}
