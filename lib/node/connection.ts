// The connection on which a request came.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { socketOf } from '../instrument/node';
import { watchHead } from './intercept/interceptor';
import { sharedListener } from './listen';
import { soon } from './timers';

export function hasClientLeft(req: IncomingMessage): boolean {
  const socket = socketOf(req);
  return socket.destroyed || socket.writableEnded;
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
