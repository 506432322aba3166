import type { EventEmitter } from 'node:events';

type Listener = (...args: never[]) => void;
type Listen = (emitter: EventEmitter, listener: Listener) => () => void;

interface Shared {
  listeners: Set<Listener>;
  callAll: (...args: unknown[]) => void;
}

/**
 * Returns `listen(emitter, listener)`, which prepends a listener for `event` and returns its
 * remover. An emitter's listeners share one real listener, since Node warns of a leak beyond ten.
 */
export function sharedListener(event: string): Listen {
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
