// The connection on which a request came.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { socketOf } from '../instrument/node';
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
