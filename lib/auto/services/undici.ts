// `fetch`, and the package undici.
import type { Socket } from 'node:net';
import type { Scope } from '../../engine/scope';
import { linesOf, type Headers } from '../../http/fields';
import { distinct } from '../../node/request';
import type { Method } from '../../node/response';
import { getOrInsert } from '../../util';
import { markAsHttp, markAsService, markAsUpgraded } from '../connections/sockets';
import { Call, callingScope, peerOf } from './call';

interface Message {
  request: { origin: unknown; upgrade?: unknown };
  response: { statusCode: number; headers: unknown[] | Headers };
  socket: Socket;
}

/** Who has dispatched a request. `queued` is its call, until undici makes the request. */
interface Caller {
  scope: Scope | undefined;
  queued: Call | undefined;
}

const calls = new WeakMap<object, Call>();

/** By undici's handler. */
const callers = new WeakMap<object, Caller>();

let dispatching: Caller | undefined;

/** A pool with a limit dispatches a request again later, in the async context of another. */
export function onDispatch(dispatch: Method, self: object, args: [Message['request']?, object?]) {
  const [options, handler] = args;
  if (typeof handler !== 'object' || !(handler as unknown)) return dispatch.apply(self, args);
  const outer = dispatching;
  dispatching = getOrInsert(callers, handler, () => {
    const scope = callingScope();
    return outer ?? { scope, queued: scope && new Call(scope, peerOf(options?.origin)) };
  });
  try {
    return dispatch.apply(self, args);
  } finally {
    dispatching = outer;
  }
}

function created({ request }: Message): void {
  const caller = dispatching ?? { scope: callingScope(), queued: undefined };
  const peer = caller.scope && peerOf(request.origin);
  if (!caller.scope) return;
  if (peer) markAsService(peer);
  caller.queued?.setPeer(peer);
  calls.set(request, caller.queued ?? new Call(caller.scope, peer));
  caller.queued = undefined;
}

function answered({ request, response: { statusCode, headers } }: Message): void {
  const call = calls.get(request);
  if (!call) return;
  if (!Array.isArray(headers)) return call.answered(statusCode, headers);
  // Names and values take turns. In HTTP/2 a value may be a list.
  const lines = headers.map((it) => linesOf(it as string).join(', '));
  call.answered(statusCode, distinct(lines));
}

export const UNDICI_CHANNELS = {
  'undici:request:create': created,
  'undici:request:headers': answered,
  'undici:request:trailers': ({ request }: Message) => calls.get(request)?.ended(),
  'undici:request:error': ({ request }: Message) => calls.get(request)?.failed(),
  'undici:client:sendHeaders': ({ request, socket }: Message) =>
    request.upgrade ? markAsUpgraded(socket) : markAsHttp(socket),
};
