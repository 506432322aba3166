// The hooks in the application's driver. They serve all sources, until the last cache is closed.
import { Aside, noteStrayRead, Scope } from '../../../engine/scope';
import { unsupported } from '../../../instrument/check';
import { isPatched, patch } from '../../../instrument/patch';
import { outsideScope } from '../../../node/context';
import type { Method } from '../../../node/response';
import { tried } from '../../../util';
import { callConnect } from '../../shared/calls';
import { Copies } from '../../shared/copies';
import { Subscribers } from '../../shared/subscribers';
import { FAILED } from '../../shared/verdicts';
import { collectionOf, kindOf, nameOf } from '../commands';
import { codeOf } from '../database/connection';
import { operationTimeOf, type Bson, type Driver } from '../driver';
import { isDriver, outdatedVersionOf } from '../options';
import { NOT_UNDERSTOOD, type ReadTracker, type Tagger } from '../reads/read-tracker';
import type { OwnWrites } from '../writes/own-writes';
import { Holds } from './holds';
import { hookMongoose } from './mongoose';
import { Operation } from './operation';
import { loadedDrivers, missingIn } from './patches';
import type { CommandArguments, DriverConnection, Internals } from './patches';

const TOO_EARLY = 'The handler used MongoDB while the cache did not follow it.';

export const subscribers = new Subscribers<ReadTracker, OwnWrites>();

const holds = new Holds();

/** Throws if the driver has changed too much. */
export function hookDriver({ MongoClient, BSON }: Driver, internals: Internals): void {
  const missing = missingIn(internals);
  if (missing) throw unsupported('mongodb', missing);
  const { connection, pool, server, topology } = internals;
  patch(connection, 'command', (send: Method, self: DriverConnection, args: CommandArguments) =>
    onCommand(send.bind(self), self, args, BSON),
  );
  patch(server, 'command', (send: Method, self: object, args: unknown[]) =>
    holds.after(send.apply(self, args)),
  );
  patch(MongoClient.prototype as object, 'connect', onConnect);
  patch(pool, 'checkOut', onConnect);
  // The selector may be a function, and is no callback.
  patch(topology, 'selectServer', (select: Method, self: object, [selector, ...rest]: unknown[]) =>
    onConnect(select.bind(self, selector), self, rest),
  );
  // A pool grows in whichever request has freed a connection.
  patch(pool, 'createConnection', (create: Method, self: object, args: unknown[]) =>
    outsideScope(() => create.apply(self, args)),
  );
}

/** Earlier copies are left alone. Under `ttl: 'auto'`, their sockets show them. */
export const copies = new Copies(() => {
  const found = loadedDrivers().filter(({ driver, internals }) => {
    if (isPatched(internals.connection, 'command') || missingIn(internals)) return false;
    return isDriver(driver) && !outdatedVersionOf(driver);
  });
  for (const { driver, internals } of found) hookDriver(driver as Driver, internals);
  return found.length + hookMongoose();
});

function onConnect(connect: Method, self: object, args: unknown[]): unknown {
  const isTracked = subscribers.trackersOf(Scope.current()).length > 0;
  return isTracked ? callConnect(connect.bind(self), args, true) : connect.apply(self, args);
}

function onCommand(
  send: Method,
  connection: DriverConnection,
  args: CommandArguments,
  bson: Bson,
): unknown {
  const [kind, scope] = [kindOf(args[1]), Scope.current()];
  const trackers = subscribers.trackersOf(scope);
  // A socket must not count as one more thing that a tracked rendering has used.
  const sendAside: Method =
    trackers.length > 0 ? (...given) => outsideScope(() => send(...given)) : send;
  if (kind === 'housekeeping' || !connection.hello) return sendAside(...args);
  // A change stream of the application's own sends `getMore` all the time.
  if (kind === 'read' && !scope && nameOf(args[1]) !== 'getMore') noteStrayRead();
  Aside.noteRead();
  const isWrite = kind !== 'read' && kind !== 'inspection';
  if (!isWrite && trackers.length === 0) return send(...args);

  const operation = new Operation(kind, args, connection, connection.hello, sendAside, bson);
  const run = isWrite ? () => write(operation, args) : () => sendAside(...args);
  return scope && trackers.length > 0 ? runInScope(scope, trackers, operation, run) : run();
}

async function runInScope(
  scope: Scope,
  trackers: ReadTracker[],
  operation: Operation,
  run: () => unknown,
) {
  const answered = scope.expect('a query was running');
  try {
    const tagger = await track(scope, trackers, operation);
    const reply = await run();
    const isTagged = !tagger || tried(() => (tagger(operation.replyOf(reply)), true));
    if (!isTagged) scope.markAsUntracked(`The handler ${NOT_UNDERSTOOD}.`);
    return reply;
  } catch (error) {
    scope.markAsUntracked(FAILED);
    throw error;
  } finally {
    answered();
  }
}

function track(
  scope: Scope,
  trackers: ReadTracker[],
  operation: Operation,
): Promise<Tagger | undefined> | undefined {
  const { kind, command } = operation;
  // The source may be idle, and so not know of an election or of a new view.
  for (const { follower } of trackers) follower.poller.wake();
  // What comes before the cache writes on a hit too.
  if (scope.mode === 'arrival' && kind === 'write' && !nameOf(command).startsWith('find'))
    return undefined;
  const owner = trackers.find((it) => it.owns(operation));
  if ((owner ? [owner] : trackers).some((it) => it.ignores(operation))) return undefined;
  if (owner) return owner.track(scope, operation);
  if (trackers.some(({ follower }) => follower.poller.state !== 'following'))
    scope.markAsUntracked(TOO_EARLY);
  else
    trackers[0]?.verdicts.elsewhere(
      scope,
      `used ${collectionOf(command) ?? 'MongoDB'}`,
      operation.peer,
    );
  return undefined;
}

/** Has the reply held back until every source has invalidated the write. */
async function write(operation: Operation, args: CommandArguments): Promise<unknown> {
  const hold = (outcome: unknown, isOver: boolean): void => {
    const told = (writes: OwnWrites): Promise<void> =>
      writes.ended(operation, isOver, operationTimeOf(outcome));
    holds.add(
      outcome,
      outsideScope(() => Promise.all(Array.from(subscribers.writes, told))),
    );
  };
  try {
    const reply = await operation.send(...args);
    hold(reply, !operation.isUnacknowledged);
    return reply;
  } catch (error) {
    // Only the server's own errors have a number.
    hold(error, typeof codeOf(error) === 'number');
    throw error;
  }
}
