// The connection on which a request came.
import type { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { socketOf } from '../instrument/node';
import { watchHead } from './intercept/interceptor';
import { soon } from './timers';

export function hasClientLeft(req: IncomingMessage): boolean {
  const socket = socketOf(req);
  return socket.destroyed || socket.writableEnded;
}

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

const onSocketClose = sharedListener('close');

/**
 * Calls back when the response has closed. Node emits no `close` for a pipelined response whose
 * client leaves before its turn, so until that turn this listens to the socket.
 */
export function onClose(req: IncomingMessage, res: ServerResponse, listener: () => void): void {
  const socket = socketOf(req);
  if (socket.destroyed) return soon(listener);
  if (res.socket !== null || res.writableFinished) return void res.on('close', listener);

  const stop = onSocketClose(socket, () => {
    stop();
    res.off('close', listener);
    listener();
  });
  res.on('close', listener).once('socket', stop);
}

/** Calls back once: when the head is final, or when the response has closed without one. */
export function afterHead(req: IncomingMessage, res: ServerResponse, listener: () => void): void {
  // A hook that holds the head back only makes it appear sent.
  const isSent = (): boolean => res.headersSent && !Object.hasOwn(res, 'headersSent');
  if (isSent()) return listener();
  let hasCalled = false;
  function callOnce(): void {
    if (!hasCalled) listener();
    hasCalled = true;
  }
  watchHead(res, { sent: () => isSent() && callOnce() });
  onClose(req, res, callOnce);
}
