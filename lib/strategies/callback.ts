import { invalid } from '../config/check';
import { failure, show, TagstampError } from '../errors';
import { isThenable } from '../node/promises';
import type { Params } from './route';

/** What a policy needs of a request. */
export interface RoutedRequest {
  /** The framework's request, or Koa's `ctx`, which callbacks are given. */
  readonly native: unknown;
  /** The parameters of the route that the framework had matched when the request reached the cache. */
  routeParams(): Params;
}

/** A request, and the parameters of the strategy's route. */
export interface Scope {
  request: RoutedRequest;
  matched: Params;
}

export type Callback<Result> = (scope: Scope) => Result;

/** Where a policy was written. */
export interface Origin {
  /** The policy itself, which is `this` to its callbacks. */
  owner: object;
  /** Merges the parameters of the two routes. On a name clash, the policy's own route wins. */
  params: Callback<Params>;
}

/** Wraps an application callback, so that its errors name the option. */
export function compileCallback(
  origin: Origin,
  option: string,
  value: unknown,
  expected: string,
): Callback<unknown> {
  if (typeof value !== 'function') throw invalid(option, value, expected);
  const fail = (error: unknown): never => {
    throw failure('TAGSTAMP_CALLBACK_FAILED', `${option} threw`, error);
  };
  return (scope) => {
    try {
      const result: unknown = value.call(origin.owner, scope.request.native, origin.params(scope));
      return isThenable(result) ? Promise.resolve(result).catch(fail) : result;
    } catch (error) {
      return fail(error);
    }
  };
}

/** Like `compileCallback`, but throws for a promise, which would count as truthy. */
export function compileSyncCallback(
  ...args: Parameters<typeof compileCallback>
): Callback<unknown> {
  const [, option] = args;
  const callback = compileCallback(...args);
  return (scope) => {
    const result = callback(scope);
    if (!isThenable(result)) return result;
    // Avoid an unhandled rejection. The error below reports the mistake.
    result.then(undefined, () => undefined);
    throw badResult(option, result, 'its answer at once: it cannot be async');
  };
}

export function badResult(option: string, result: unknown, expected: string): TagstampError {
  const message = `${option} returned ${show(result)}. It must return ${expected}.`;
  return new TagstampError('TAGSTAMP_CALLBACK_FAILED', message);
}
