// Every use of another library's private member is in this folder or in a `patches` beside its user, with
// what happens if it is gone.
import { TagstampError } from '../errors';
import { getOrInsert, tried } from '../util';

/** Says which private member is missing. */
export type FailedCheck = TagstampError;

/** For each private member, a test that it works as we expect. A test that throws has failed. */
type Tests<Subject> = Record<string, (subject: Subject) => boolean>;

type Check<Subject> = (owner: object, subject: Subject) => FailedCheck | undefined;

/** Returns a function that runs the tests once for each `owner`, such as an app or a router. */
export function checkOnce<Subject>(library: string, tests: Tests<Subject>): Check<Subject> {
  const results = new WeakMap<object, FailedCheck | null>();
  function run(subject: Subject): FailedCheck | null {
    const [member] = Object.entries(tests).find(([, test]) => !tried(() => test(subject))) ?? [];
    return member === undefined ? null : unsupported(library, member);
  }
  return (owner, subject) => getOrInsert(results, owner, () => run(subject)) ?? undefined;
}

export function unsupported(library: string, member: string): FailedCheck {
  const message = `tagstamp relies on ${member} in ${library}, which this version of ${library} has changed. Upgrade tagstamp, or go back to the earlier ${library}.`;
  return new TagstampError('TAGSTAMP_UNSUPPORTED', message);
}
