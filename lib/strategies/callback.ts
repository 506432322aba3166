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

/** For an option that is a function of the request and its parameters. */
export function compileCallback(
  origin: Origin,
  option: string,
  value: unknown,
  expected: string,
): Callback<unknown> {
  const call = guarded(origin, option, value, expected);
  return (scope) => call(scope.request.native, origin.params(scope));
}

/** Like `compileCallback`, but throws for a promise, which would count as truthy. */
export function compileSyncCallback(
  ...args: Parameters<typeof compileCallback>
): Callback<unknown> {
  const [, option] = args;
  const callback = compileCallback(...args);
  return (scope) => requireSync(option, callback(scope));
}

/** Wraps an application's function, so that its errors name the option. */
export function guarded(
  { owner }: Origin,
  option: string,
  value: unknown,
  expected: string,
): (...args: unknown[]) => unknown {
  if (typeof value !== 'function') throw invalid(option, value, expected);
  const fail = (error: unknown): never => {
    throw failure('TAGSTAMP_CALLBACK_FAILED', `${option} threw`, error);
  };
  return (...args) => {
    try {
      const result: unknown = value.apply(owner, args);
      return isThenable(result) ? Promise.resolve(result).catch(fail) : result;
    } catch (error) {
      return fail(error);
    }
  };
}

export function requireSync(option: string, result: unknown): unknown {
  if (!isThenable(result)) return result;
  // Avoid an unhandled rejection. The error below reports the mistake.
  result.then(undefined, () => undefined);
  throw badResult(option, result, 'its answer at once: it cannot be async');
}

export function badResult(option: string, result: unknown, expected: string): TagstampError {
  const message = `${option} returned ${show(result)}. It must return ${expected}.`;
  return new TagstampError('TAGSTAMP_CALLBACK_FAILED', message);
}
