// `pg` has no hook between a message of the server and the query that it ends. This adds one to
// `client.connection`. If the check fails, `postgres()` throws.
import { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import type { Client, ClientConfig } from 'pg';
import { markAsFollowed } from '../../../engine/source';
import { checkOnce, type FailedCheck } from '../../../instrument/check';
import { isThenable, type Awaitable } from '../../../node/promises';
import type { FieldDescription, RawRows, Results } from './results';

type Emit = (name: string, message?: unknown) => boolean;

/** Each method hears of a message before the client does. A promise holds it back, and all later ones. */
export interface MessageWatcher {
  readonly results: Results;
  /** Returns true to keep the notice from the application. */
  notice(text: string): boolean;
  /** `tag` is such as `COMMIT` or `UPDATE 1`. */
  commandComplete(tag: string): void;
  readyForQuery(isInTransaction: boolean): Awaitable<void>;
  /** A query has failed, or the connection has. */
  failed(): Awaitable<void>;
}

const EVENTS = ['notice', 'commandComplete', 'readyForQuery', 'errorMessage'];

const check = checkOnce<Client>('pg', {
  'client.connection': (client) => client.connection instanceof EventEmitter,
  'the events of client.connection'(client) {
    (client as Client & { _attachListeners(it: object): void })._attachListeners(client.connection);
    return EVENTS.every((name) => client.connection.listenerCount(name) > 0);
  },
});

/** Uses a client that never connects. */
export function checkPg(Kind: typeof Client): FailedCheck | undefined {
  return check(Kind, new Kind());
}

/** Every copy of this package in the process knows it, as after a hot reload. */
const IS_WATCHED = Symbol.for('tagstamp watched connection');

export function watchMessages({ connection }: Client, watcher: MessageWatcher): void {
  // Another copy's watcher comes after this one, and needs the notices too.
  const isLast = !(IS_WATCHED in connection);
  Reflect.set(connection, IS_WATCHED, true);
  markAsFollowed(connection.stream, 'postgres');
  const emit = connection.emit.bind(connection) as Emit;
  /** Present while a message is held back: those that have come since. */
  let waiting: Parameters<Emit>[] | undefined;

  function receive(name: string, message?: unknown): boolean {
    if (name === 'sslconnect') markAsFollowed(connection.stream, 'postgres');
    if (waiting) return waiting.push([name, message]) > 0;
    if (name === 'notice' && watcher.notice((message as Error).message) && isLast) return true;
    const holding = tell(watcher, name, message);
    if (!isThenable(holding)) return emit(name, message);

    waiting = [];
    // In a tick of its own, so that a listener's exception is as uncaught as it would have been.
    const resume = (): void => process.nextTick(release, name, message);
    holding.then(resume, resume);
    return true;
  }

  function release(name: string, message: unknown): void {
    const later = waiting ?? [];
    waiting = undefined;
    emit(name, message);
    for (const next of later) receive(...next);
  }

  Reflect.set(connection, 'emit', receive);
}

function tell(watcher: MessageWatcher, name: string, message: unknown): Awaitable<void> {
  switch (name) {
    case 'dataRow':
      return watcher.results.add((message as { fields: RawRows[number] }).fields);
    case 'rowDescription':
      return watcher.results.begin((message as { fields: FieldDescription[] }).fields);
    case 'commandComplete':
      return watcher.commandComplete((message as { text: string }).text);
    case 'readyForQuery':
      return watcher.readyForQuery((message as { status: string }).status !== 'I');
    case 'errorMessage':
    case 'end':
      return watcher.failed();
  }
}

/**
 * Sends the application's query after one of ours. `pg` would warn of a query that is made while another
 * is queued, so ours steps out of the queue for that moment. If the queue is gone, `pg` warns.
 */
export function sendBehindOurs<Result>(client: Client, send: () => Result): Result {
  const queue = (client as Client & { _queryQueue?: unknown[] })._queryQueue;
  if (queue?.length !== 1) return send();
  const ours = queue.pop();
  try {
    return send();
  } finally {
    queue.unshift(ours);
  }
}

/** Where a client connects to, and from which port. If those are gone, it counts as having a proxy. */
export function endsOf(client: Client): { config: ClientConfig; localPort: number | undefined } {
  const { connectionParameters, connection } = client as Client & {
    connectionParameters?: ClientConfig;
  };
  const config = connectionParameters ?? {};
  return { config, localPort: (connection.stream as Partial<Socket>).localPort };
}

/** For a server that does not answer `end()`. */
export function destroy(client: Client): void {
  client.connection.stream.destroy();
}

/** The methods by which a client feeds a cursor, a stream or another object with `submit`. */
export const SUBMITTABLE_METHODS = [
  ...['handleRowDescription', 'handleDataRow', 'handlePortalSuspended', 'handleCommandComplete'],
  ...['handleCopyInResponse', 'handleCopyData', 'handleReadyForQuery', 'handleError'],
];
