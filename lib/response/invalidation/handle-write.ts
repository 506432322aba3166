import { attempt, rethrow, type Awaitable } from '../../node/promises';
import { sleep } from '../../node/timers';
import { bypass } from '../bypass';
import type { RequestContext } from '../request-context';
import type { UnansweredWrites } from './unanswered-writes';
import { WriteInvalidation } from './write-invalidation';

/** Passes an unsafe request on. If it succeeds, what it has changed is invalidated (RFC 9111 §4.4). */
export function handleWrite(context: RequestContext, writes: UnansweredWrites): Awaitable<void> {
  const invalidation = WriteInvalidation.of(context, writes);
  invalidation.addPolicyOf(context);

  // A serverless adapter does not wait for `finish` if the response has ended synchronously.
  const next = (): Awaitable<void> =>
    attempt(
      () => (context.mayBeFrozen ? sleep(0) : undefined),
      () => bypass(context, 'method'),
      rethrow,
    );
  const { unsent } = context.adapter;
  if (!unsent) return next();
  return attempt(
    next,
    () => invalidation.handlerSettled(unsent.status()),
    (error) => {
      invalidation.handlerSettled(unsent.statusOf?.(error) ?? 500);
      throw error;
    },
  );
}
