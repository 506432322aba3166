import type { EventEmitter } from 'node:events';

type Listener = (...args: never[]) => void;

interface Shared {
  listeners: Set<Listener>;
  callAll: (...args: unknown[]) => void;
}

/**
 * Returns a function that adds a listener for the event, before the emitter's own, and that in turn
 * returns the function that removes it. All listeners on one emitter go through one real listener,
 * since Node warns of a leak from the eleventh on.
 */
export function sharedListener(
  event: string,
): (emitter: EventEmitter, listener: Listener) => () => void {
  const byEmitter = new WeakMap<EventEmitter, Shared>();

  function attach(emitter: EventEmitter): Shared {
    const listeners = new Set<Listener>();
    function callAll(...args: unknown[]): void {
      for (const listener of listeners) listener(...(args as never[]));
    }
    emitter.prependListener(event, callAll);
    byEmitter.set(emitter, { listeners, callAll });
    return { listeners, callAll };
  }

  return (emitter, listener) => {
    const { listeners, callAll } = byEmitter.get(emitter) ?? attach(emitter);
    listeners.add(listener);
    return () => {
      if (!listeners.delete(listener) || listeners.size > 0) return;
      emitter.off(event, callAll);
      byEmitter.delete(emitter);
    };
  };
}
