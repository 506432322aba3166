// A pool sends one request's command in another's async context, so a write does not tell whose it is. The
// answer does: it settles a promise that the rendering has made, or calls back into its handler.
import { promiseHooks } from 'node:v8';
import { Aside, Scope } from '../../engine/scope';
import type { Unfollowed } from '../../engine/unfollowed';
import { storage } from '../../node/context';

const MADE_IN = Symbol('tagstamp scope');

const IN_CALLBACK: Unfollowed = {
  kind: 'callback',
  deed: "went on reading in a driver's callback, where the cache cannot follow it",
  remedy: "Use the driver's promises, or wrap the callback in AsyncResource.bind().",
  freshUntil: 0,
};

type Watched = Promise<unknown> & { [MADE_IN]?: Scope };

/** Runs a connection's event. `touch` is called for each scope that it wakes. */
export function runAsEventOf<Result>(touch: (scope: Scope) => void, event: () => Result): Result {
  return storage.run(new Aside(Scope.current(), touch), event);
}

/** If a connection's event is what is running, that scope has read from it. */
export function noteWakeUp(scope: Scope): void {
  const context = storage.getStore();
  if (!(context instanceof Aside) || !context.touch) return;
  context.touch(scope);
  if (context.hasReads && context.scope !== scope) scope.unfollowed?.add(IN_CALLBACK);
}

function init(promise: Watched, parent: Promise<unknown> | undefined): void {
  // What `then` and `await` make is settled in the context of whoever has made it.
  const scope = parent ? undefined : Scope.watched();
  if (scope) promise[MADE_IN] = scope;
}

function settled(promise: Watched): void {
  const scope = promise[MADE_IN];
  if (scope) noteWakeUp(scope);
}

let watchers = 0;
let stopHooks: (() => void) | undefined;

/** Promises are watched only while a rendering needs it. Returns the function to call once, at its end. */
export function watchWakeUps(): () => void {
  if (++watchers === 1) stopHooks = promiseHooks.createHook({ init, settled }) as () => void;
  return () => --watchers === 0 && stopHooks?.();
}
