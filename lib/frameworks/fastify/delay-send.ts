import type { FastifyReply } from 'fastify';
import { isThenable } from '../../node/promises';

/** Makes `reply.send`, and so the `onSend` hooks, wait for what `pending` returns. */
export function delaySend(reply: FastifyReply, pending: () => unknown): void {
  const send = reply.send.bind(reply);
  function delayed(payload: unknown): FastifyReply {
    if (Object.hasOwn(reply, 'sent')) return reply;
    const until = pending();
    if (!isThenable(until)) return send(payload);
    // Otherwise Fastify would run the handler after a hook's refusal, or send a second time.
    Object.defineProperty(reply, 'sent', { value: true, configurable: true });
    Promise.resolve(until)
      .then(() => {
        Reflect.deleteProperty(reply, 'sent');
        send(payload);
      })
      .catch(send);
    return reply;
  }
  reply.send = delayed;
}
