// Every use of another library's private member is in this folder or in a `patches` beside its user, with
// what happens if it is gone.
import { TagstampError } from '../errors';

/** Says which private member is missing. There is one such error for each member. */
export type FailedCheck = TagstampError;

/** For each private member, a test that it works as we expect. A test that throws has failed. */
type Tests<Subject> = Record<string, (subject: Subject) => boolean>;

type Check<Subject> = (owner: object, subject: Subject) => FailedCheck | undefined;

/** Returns a function that runs the tests once for each `owner`, such as an app or a router. */
export function checkOnce<Subject>(library: string, tests: Tests<Subject>): Check<Subject> {
  const results = new WeakMap<object, FailedCheck | null>();
  const errors: Record<string, FailedCheck> = {};

  return (owner, subject) => {
    let result = results.get(owner);
    if (result === undefined) {
      const [member] = Object.entries(tests).find(([, test]) => !passes(test, subject)) ?? [];
      result = member === undefined ? null : (errors[member] ??= unsupported(library, member));
      results.set(owner, result);
    }
    return result ?? undefined;
  };
}

export function passes<Subject>(test: (subject: Subject) => boolean, subject: Subject): boolean {
  try {
    return test(subject);
  } catch {
    return false;
  }
}

export function unsupported(library: string, member: string): FailedCheck {
  const message = `tagstamp relies on ${member} in ${library}, which this version of ${library} has changed. Upgrade tagstamp, or go back to the earlier ${library}.`;
  return new TagstampError('TAGSTAMP_UNSUPPORTED', message);
}
