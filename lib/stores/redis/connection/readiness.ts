import { troubleOf } from '../../../errors';
import type { Client } from './client';
import { NO_CONNECTION } from './errors';

/** `trouble` is what the client has reported meanwhile, such as a wrong password. */
type Waiter = (error?: Error, trouble?: string) => void;

/** One list for each client, so that many calls and stores add no more listeners than one. */
const waitersOf = new WeakMap<Client, Set<Waiter>>();

/**
 * Calls back when a client that is not ready becomes so, or fails to. Returns the function that
 * withdraws. Commands wait here and not in the client's offline queue, which may be turned off, has
 * no bound, and cannot be withdrawn from.
 */
export function whenReady(client: Client, waiter: Waiter): () => void {
  if (client.status === 'end') {
    waiter(new Error('the client has been closed.'));
    return () => undefined;
  }
  const waiters = waitersOf.get(client) ?? listen(client);
  waiters.add(waiter);
  // The client was made with `lazyConnect`. Its failure shows as `close` or `end`.
  if (client.status === 'wait') client.connect().catch(() => undefined);
  return () => waiters.delete(waiter);
}

function listen(client: Client): Set<Waiter> {
  const waiters = new Set<Waiter>();
  let trouble: string | undefined;
  const listeners = {
    error: (error: unknown) => (trouble = troubleOf(error)),
    ready: () => settle(),
    close: () => settle(new Error(NO_CONNECTION)),
    end: () => settle(new Error(NO_CONNECTION)),
  };
  function settle(error?: Error): void {
    waitersOf.delete(client);
    for (const [name, listener] of Object.entries(listeners)) client.off(name, listener);
    for (const waiter of waiters) waiter(error, trouble);
  }
  for (const [name, listener] of Object.entries(listeners)) client.on(name, listener);
  waitersOf.set(client, waiters);
  return waiters;
}
