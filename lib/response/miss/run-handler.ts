import { attempt, type Awaitable } from '../../node/promises';
import { expectFragments } from '../fragments/add-fragment';
import type { RequestContext } from '../request-context';

/** Hands the request to the application. An unsent response is there to be recorded at `returned`. */
export function runHandler(
  context: RequestContext,
  returned: () => void,
  threw: (error: unknown) => void,
): Awaitable<void> {
  const { adapter } = context;
  const { unsent } = adapter;
  unsent?.onGiven?.(returned);
  expectFragments(context);
  return attempt(() => adapter.next(), unsent?.onGiven ? () => undefined : returned, threw);
}
