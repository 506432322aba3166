// Mongoose queues calls while it is not connected. Version 8 then runs them outside their async context, and
// in any version they may time out without ever reaching the driver.
import { Scope } from '../../../engine/scope';
import { isPatched, loadedCopiesOf, patch } from '../../../instrument/patch';
import type { Method } from '../../../node/response';

const QUEUED = 'The handler used Mongoose while that was not connected.';

const CONNECTED = 1;

/** Hooks each loaded copy that lacks the hooks, and returns their number. */
export function hookMongoose(): number {
  const prototypesIn = (file: string): object[] =>
    loadedCopiesOf(new RegExp(`[\\\\/]mongoose\\d*[\\\\/]lib[\\\\/]${file}\\.js$`)).flatMap(
      (it) => (it as { prototype?: object } | undefined)?.prototype ?? [],
    );
  const found = prototypesIn('collection').filter(
    (it) => '_shouldBufferCommands' in it && !isPatched(it, '_shouldBufferCommands'),
  );
  for (const prototype of found) patch(prototype, '_shouldBufferCommands', onQueue);
  if (found.length > 0)
    for (const prototype of prototypesIn('connection'))
      patch(prototype, '_waitForConnect', onQueue);
  return found.length;
}

/** `self` is a collection, which has `buffer`, or a connection. */
function onQueue(
  method: Method,
  self: { buffer?: boolean; readyState?: number },
  args: unknown[],
): unknown {
  const scope = Scope.current();
  const isWaiting = self.buffer ?? self.readyState !== CONNECTED;
  if (isWaiting && scope?.sources.some(({ kind }) => kind === 'mongodb'))
    scope.markAsUntracked(QUEUED);
  return method.apply(self, args);
}
