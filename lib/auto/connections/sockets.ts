// Any driver that has a socket: a rendering has used it if it connects, writes, or is woken by what it reads.
import { ChildProcess } from 'node:child_process';
import { Socket } from 'node:net';
import { Scope } from '../../engine/scope';
import { isFollowed } from '../../engine/source';
import { peerAt, remedyAt, type Peer, type Unfollowed } from '../../engine/unfollowed';
import { hostOf, wrapOnread } from '../../instrument/node';
import { patch } from '../../instrument/patch';
import type { Method } from '../../node/response';
import { recentNames } from '../../util';
import { runAsEventOf } from './wake-ups';

const CONNECTION = Symbol('tagstamp connection');

type Watched = Socket & { server?: unknown; [CONNECTION]?: Connection };

/** The peers that are called by HTTP, whose calls `services/` sees one by one. */
const services = recentNames<true>(2 ** 18);

export function markAsService({ name }: Peer): void {
  services.set(name, true);
}

/** For a socket that carries an HTTP call. Returns its peer. */
export function markAsHttp(socket: Socket): Peer | undefined {
  const { protocol, peer } = connectionOf(socket);
  protocol.isHttp ??= true;
  return peer;
}

/** For a socket that goes on in another protocol, such as WebSocket. */
export function markAsUpgraded(socket: Socket): void {
  connectionOf(socket).protocol.isHttp = false;
}

export function watchConnections(): void {
  const { prototype } = Socket;
  patch(prototype, 'connect', onConnect);
  patch(prototype, 'write', onWrite, prototype);
  patch(prototype, 'emit', onEmit, prototype);
  patch(ChildProcess.prototype, 'spawn', onSpawn);
}

export function connectionTo(peer: Peer | undefined): Unfollowed {
  const deed = peer ? `used a connection to ${peer.name}` : 'used a pipe or a Unix socket';
  return { kind: 'connection', deed, remedy: remedyAt(peer), peer };
}

interface Protocol {
  /** Absent while nothing has shown what the socket is for. */
  isHttp?: boolean;
}

/** A new socket to a service is for HTTP, though its first call has yet to show that. */
function readOf(peer: Peer | undefined, protocol: Protocol, isNew: boolean): Unfollowed {
  // A route's memory keeps this getter, so it must not hold the socket.
  const get = (): boolean => (protocol.isHttp ?? isNew) && !!peer && services.has(peer.name);
  return Object.defineProperty(connectionTo(peer), 'isCovered', { get, enumerable: true });
}

class Connection {
  readonly protocol: Protocol = {};
  readonly #read: Unfollowed;

  constructor(
    readonly socket: Socket,
    readonly peer: Peer | undefined,
    isNew = false,
  ) {
    this.#read = readOf(peer, this.protocol, isNew);
  }

  readonly touch = (scope: Scope): void => {
    if (!isFollowed(this.socket, scope.sources)) scope.unfollowed?.add(this.#read);
  };
}

export function connectionOf(socket: Watched): Connection {
  if (socket[CONNECTION]) return socket[CONNECTION];
  const port = socket.remotePort;
  const connection = new Connection(socket, port ? peerAt(hostOf(socket), port) : undefined);
  // It was told to connect before anything was watched, and has no port yet.
  return socket.connecting ? connection : (socket[CONNECTION] = connection);
}

/** Not a server's end of a connection, and not standard input or output. */
const isClient = (socket: Watched): boolean => !socket.server && !('fd' in socket);

function onConnect(connect: Method, socket: Watched, args: unknown[]): unknown {
  const [first, second] = args.flat();
  const { host, port, path } = (
    typeof first === 'object'
      ? { ...first }
      : isNaN(Number(first))
        ? { path: first }
        : { port: first, host: second }
  ) as Record<string, string | undefined>;
  const peer = peerAt(path ?? (typeof host === 'string' ? host : undefined), port);
  socket[CONNECTION] = new Connection(socket, peer, true);
  return onWrite(connect, socket, args);
}

function onWrite(write: Method, socket: Watched, args: unknown[]): unknown {
  if (!isClient(socket)) return write.apply(socket, args);
  wrapOnread(socket, runAsEvent);
  const scope = Scope.watched();
  if (scope) connectionOf(socket).touch(scope);
  return write.apply(socket, args);
}

const PROGRAM: Unfollowed = {
  kind: 'connection',
  deed: 'ran another program',
  remedy: remedyAt(undefined),
};

function onSpawn(spawn: Method, child: ChildProcess, args: unknown[]): unknown {
  Scope.watched()?.unfollowed?.add(PROGRAM);
  return spawn.apply(child, args);
}

const EVENTS = new Set(['data', 'readable', 'error', 'timeout', 'end', 'close']);

function onEmit(emit: Method, socket: Watched, args: [string]): unknown {
  if (!isClient(socket) || !EVENTS.has(args[0])) return emit.apply(socket, args);
  return runAsEvent(socket, () => emit.apply(socket, args));
}

function runAsEvent(socket: Socket, event: () => unknown): unknown {
  return runAsEventOf(connectionOf(socket).touch, event);
}
