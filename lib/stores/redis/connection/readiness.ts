import { messageOrCode } from '../../../errors';
import type { Client } from './client';
import { NO_CONNECTION } from './errors';

/** `lastError` is the client's latest error, such as a wrong password. */
type Waiter = (error?: Error, lastError?: string) => void;

/** Per client, so that all calls and stores share one set of listeners. */
const waitersOf = new WeakMap<Client, Set<Waiter>>();

/**
 * Calls `waiter` when the client becomes ready or fails to connect. Returns a cancel function.
 * Replaces ioredis's offline queue, which may be disabled, is unbounded and cannot cancel a call.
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
  let lastError: string | undefined;
  const listeners = {
    error: (error: unknown) => (lastError = messageOrCode(error)),
    ready: () => settle(),
    close: () => settle(new Error(NO_CONNECTION)),
    end: () => settle(new Error(NO_CONNECTION)),
  };
  function settle(error?: Error): void {
    waitersOf.delete(client);
    for (const [name, listener] of Object.entries(listeners)) client.off(name, listener);
    for (const waiter of waiters) waiter(error, lastError);
  }
  for (const [name, listener] of Object.entries(listeners)) client.on(name, listener);
  waitersOf.set(client, waiters);
  return waiters;
}
