// A busy server reads many requests in one turn of the event loop. Writing all their responses after
// that, and not each between two reads, gives about a third more hits a second. On Redis, that
// happens anyway.
import type { IncomingMessage } from 'node:http';
import { isPromiseNative, isThenable, type Awaitable } from '../../node/promises';
import { isSetImmediateReal, setImmediate } from '../../node/timers';
import { serverOf } from '../../patches/node';
import type { Lookup } from '../../stores/store';

let endOfTurn: Promise<void> | undefined;

/** Delays a lookup that has found a fresh entry until the end of the turn, unless it is the first. */
export function batched(lookup: Awaitable<Lookup>, req: IncomingMessage): Awaitable<Lookup> {
  if (isThenable(lookup) || !isFresh(lookup)) return lookup;
  // In an application's tests, a mock request may expect its answer at once, and timers may be fake.
  if (!serverOf(req) || !isSetImmediateReal || !isPromiseNative()) return lookup;
  if (endOfTurn) return endOfTurn.then(() => lookup);

  endOfTurn = new Promise((resolve) => setImmediate(() => resolve((endOfTurn = undefined))));
  return lookup;
}

function isFresh({ entry, now, softenedAt }: Lookup): boolean {
  return entry !== undefined && now < entry.expiresAt && softenedAt === undefined;
}
