// The connection on which a request came.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Server, Socket } from 'node:net';
import { sharedListener } from './listen';
import { soon } from './timers';

/** Node sets `req.socket` to null where a reader gives the body up. Its older name, `client`, stays. */
export function socketOf(req: IncomingMessage): Socket {
  const request = req as { socket: Socket | null; client?: Socket };
  return request.socket ?? (request.client as Socket);
}

/** A serverless adapter makes its requests up, and so has none. */
export function serverOf(req: IncomingMessage): Server | undefined {
  return (socketOf(req) as { server?: Server | null }).server ?? undefined;
}

export function hasClientLeft(req: IncomingMessage): boolean {
  const socket = socketOf(req);
  return socket.destroyed || socket.writableEnded;
}

const onSocketClose = sharedListener('close');

/**
 * Calls back when the response has closed. Node emits no `close` for a pipelined response whose
 * client leaves before its turn, so until then this follows the connection.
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
