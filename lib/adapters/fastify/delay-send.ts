import type { FastifyReply } from 'fastify';
import { isThenable } from '../../node/promises';

/** Makes `reply.send`, and so the `onSend` hooks, wait for what `pending` returns. */
export function delaySend(reply: FastifyReply, pending: () => unknown): void {
  const send = reply.send.bind(reply);
  let isHeld = false;
  function delayed(payload: unknown): FastifyReply {
    // An async handler that has sent and returns nothing makes Fastify send again.
    if (isHeld) return reply;
    const until = pending();
    if (!isThenable(until)) return send(payload);
    isHeld = true;
    Promise.resolve(until)
      .then(() => (isHeld = false))
      .then(() => void send(payload))
      .catch(send);
    return reply;
  }
  reply.send = delayed;
}
