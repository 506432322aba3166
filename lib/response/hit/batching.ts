// A busy server reads many requests in one turn of the event loop. It is much faster to write their
// responses afterwards than each between two reads. Hits from Redis are sent like that anyway.
import { serverOf } from '../../instrument/node';
import { isPromiseNative, type Awaitable } from '../../node/promises';
import { isSetImmediateReal, setImmediate } from '../../node/timers';
import type { RequestContext } from '../request-context';

let endOfTurn: Promise<void> | undefined;

/** Sends the first hit of a turn at once, and later ones at the end of the turn. */
export function batchHit(context: RequestContext, send: () => Awaitable<void>): Awaitable<void> {
  const { cache, req, res, adapter } = context;
  // In an application's tests, a mock request may expect its answer at once, and timers may be fake.
  const mayWait = serverOf(req) && isSetImmediateReal && isPromiseNative();
  if (cache.isStoreRemote || !mayWait) return send();
  // As after any wait, upstream middleware may have begun an answer of its own.
  if (endOfTurn) return endOfTurn.then(() => (res.headersSent ? adapter.next() : send()));

  endOfTurn = new Promise((resolve) => setImmediate(() => resolve((endOfTurn = undefined))));
  return send();
}
