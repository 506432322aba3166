// `node:http`, `node:https` and `node:http2`, and so axios, got and the like.
import { errorMonitor } from 'node:events';
import { Agent, type ClientRequest, type IncomingMessage, type RequestOptions } from 'node:http';
import { connect, type ClientHttp2Session, type ClientHttp2Stream } from 'node:http2';
import { PassThrough } from 'node:stream';
import type { Scope } from '../../engine/scope';
import { peerAt, type Peer } from '../../engine/unfollowed';
import { textOf } from '../../http/fields';
import { socketOfSession } from '../../instrument/node';
import { patch } from '../../instrument/patch';
import type { Method } from '../../node/response';
import { tried } from '../../util';
import {
  connectionOf,
  connectionTo,
  markAsHttp,
  markAsService,
  markAsUpgraded,
} from '../connections/sockets';
import { runAsEventOf } from '../connections/wake-ups';
import { Call, callingScope } from './call';

interface Message {
  request: ClientRequest;
  response: IncomingMessage;
}

/** `undefined` for a request that belongs to no rendering. */
const calls = new WeakMap<ClientRequest, Call | undefined>();

function begin(request: ClientRequest, peer: Peer | undefined): void {
  const scope = callingScope();
  const call = scope && new Call(scope, peer);
  calls.set(request, call);
  if (!call) return;
  if (peer) markAsService(peer);
  request.once(errorMonitor, () => call.failed());
}

/** Earlier than the channel, which never hears of a request that gives up in the agent's queue. */
function onAddRequest(add: Method, agent: Agent, args: [ClientRequest, RequestOptions]): unknown {
  const [request, { socketPath, host, port }] = args;
  if (!calls.has(request)) begin(request, peerAt(socketPath ?? host, port));
  return add.apply(agent, args);
}

function started({ request }: Message): void {
  const { socket } = request;
  if (!calls.has(request)) begin(request, socket ? connectionOf(socket).peer : undefined);
  if (socket) markAsHttp(socket);
  if (socket && request.hasHeader('upgrade')) markAsUpgraded(socket);
}

function answered({ request, response }: Message): void {
  const call = calls.get(request);
  if (!call) return;
  markAsHttp(response.socket);
  call.answered(response.statusCode ?? 0, response.headers);
  // A body that nobody reads emits no `end`.
  Object.defineProperty(call.read, 'isPending', { get: () => !response.complete });
  response.once(errorMonitor, () => call.failed());
}

export const HTTP_CHANNELS = {
  'http.client.request.start': started,
  'http.client.response.finish': answered,
};

function onHttp2Request(request: Method, session: ClientHttp2Session, args: []): unknown {
  const peer = tried(() => markAsHttp(socketOfSession(session)));
  const scope = callingScope();
  if (peer) markAsService(peer);
  const call = scope && new Call(scope, peer);
  const stream = request.apply(session, args) as ClientHttp2Stream;
  if (textOf(stream.sentHeaders['content-type']).startsWith('application/grpc'))
    watchGrpc(stream, peer);
  if (!call) return stream;
  stream.once('response', (headers) => call.answered(Number(headers[':status']), headers));
  stream.once(errorMonitor, () => call.failed());
  const get = (): boolean =>
    Boolean(stream.rstCode) || !(stream.readableEnded || stream.closed || stream.state.remoteClose);
  Object.defineProperty(call.read, 'isPending', { get });
  return stream;
}

/** A gRPC client sends the calls that have waited for its connection in any async context. */
function watchGrpc(stream: ClientHttp2Stream, peer: Peer | undefined): void {
  const [read, emit] = [connectionTo(peer), stream.emit.bind(stream) as Method];
  const touch = (scope: Scope): unknown => scope.unfollowed?.add(read);
  Reflect.set(stream, 'emit', (...args: unknown[]) => runAsEventOf(touch, () => emit(...args)));
}

export function hookNodeClients(): void {
  patch(Agent.prototype, 'addRequest', onAddRequest);
  // Node does not export the class, so this makes a session that leads nowhere.
  const session = connect('http://localhost', { createConnection: () => new PassThrough() });
  patch(session, 'request', onHttp2Request);
  session.on('error', () => undefined).destroy();
}
