// Members of Node's HTTP objects that its manual does not promise.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2Session } from 'node:http2';
import { Socket, type Server } from 'node:net';
import { tried } from '../util';
import { checkOnce, unsupported, type FailedCheck } from './check';

interface Internals {
  socket: (Socket & { server?: Server | null }) | null;
  client?: Socket;
}

/** Node sets `req.socket` to null if a reader gives the body up. Its older name, `client`, stays. */
export function socketOf(req: IncomingMessage): Socket {
  return (req as Internals).socket ?? ((req as Internals).client as Socket);
}

/** A serverless adapter makes its requests up, so they have no server. */
export function serverOf(req: IncomingMessage): Server | undefined {
  return (socketOf(req) as Internals['socket'])?.server ?? undefined;
}

const keepsClient = (socket = new Socket()): boolean =>
  (new IncomingMessage(socket) as Internals).client === socket;

let failedCheck = tried(keepsClient) ? undefined : unsupported('Node', 'req.client');

/** Without `req.client` or `socket.server`, no request is cached. */
export function checkNode(): FailedCheck | undefined {
  return failedCheck;
}

const REQUEST_START = 'http.server.request.start';

let hasHadRequest = false;

subscribe(REQUEST_START, function received(message) {
  const { socket, server } = message as Internals & { server: Server };
  hasHadRequest = true;
  if (socket?.server !== server) failedCheck ??= unsupported('Node', 'socket.server');
  // Not at once: Node 20 would then skip the channel's next subscriber.
  void Promise.resolve().then(() => unsubscribe(REQUEST_START, received));
});

/** True once an HTTP/1 server of this process has received a request. */
export function isServing(): boolean {
  return hasHadRequest;
}

/** The header names in the case in which they were set. Without the method, hits use lower case. */
export function headerSpellings(res: ServerResponse): string[] {
  return (res as { getRawHeaderNames?: () => string[] }).getRawHeaderNames?.() ?? [];
}

/**
 * Express removes `Transfer-Encoding` from a 304. Node remembers that, and would then end a body of
 * unknown length by closing the connection. Without the flag, that is the worst that can happen.
 */
export function allowChunkedEncoding(res: ServerResponse): void {
  if ('_removedTE' in res) res._removedTE = false;
}

/** `session.socket` is a proxy, and `valueOf` gets its target. */
export function socketOfSession({ socket }: Http2Session): Socket {
  return (socket as { valueOf(): unknown }).valueOf() as Socket;
}

/** For a server's HTTP/2 session. If that fails, this throws, and the subrequest is not sent. */
export function defineOnSessionSocket(session: Http2Session, fields: PropertyDescriptorMap): void {
  Object.defineProperties(socketOfSession(session), fields);
  const isDefined = session.socket.remotePort === fields.remotePort?.value;
  if (!isDefined) throw unsupported('Node', "the target of an HTTP/2 session's socket");
}

type Send = (data: unknown, ...rest: unknown[]) => boolean;

/** True if `write` and `end` hand their data to `_send`. */
function goesThroughSend(res: ServerResponse): boolean {
  const sent: unknown[] = [];
  Object.assign(res, { _send: (data: unknown) => sent.push(data) }).write('first');
  res.end('last');
  return sent.includes('first') && sent.includes('last');
}

const sendCheck = checkOnce('Node', {
  'res._send': () => goesThroughSend(new ServerResponse(new IncomingMessage(new Socket()))),
});

/** Where this fails, `guardSend` cannot guard a response. */
export function checkSend(): FailedCheck | undefined {
  return sendCheck(ServerResponse, undefined);
}

/** Asks `mayPass` about each chunk of an HTTP/1 response, whichever method was given it. */
export function guardSend(res: ServerResponse, mayPass: (data: unknown) => boolean): void {
  const response = res as ServerResponse & { _send: Send };
  const send = response._send.bind(res);
  const guarded: Send = (data, ...rest) => mayPass(data) && send(data, ...rest);
  response._send = guarded;
}

/** The name that a client's socket was told to connect to. Without it, its address has to do. */
export function hostOf(socket: Socket): string | undefined {
  return (socket as { _host?: string | null })._host ?? socket.remoteAddress;
}

const ONREAD = Object.getOwnPropertySymbols(new Socket()).find(
  ({ description }) => description === 'kBufferCb',
);

const wrappedReaders = new WeakSet<Socket>();

/** A socket with the option `onread` gives its data to that callback, and emits none. This wraps the callback once. */
export function wrapOnread(
  socket: Socket,
  around: (socket: Socket, call: () => unknown) => unknown,
): void {
  const callback: unknown = ONREAD && Reflect.get(socket, ONREAD);
  if (!ONREAD || typeof callback !== 'function' || wrappedReaders.has(socket)) return;
  wrappedReaders.add(socket);
  Reflect.set(socket, ONREAD, (...args: unknown[]) =>
    around(socket, (): unknown => callback.apply(socket, args)),
  );
}
