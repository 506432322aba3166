import type { FastifyReply } from 'fastify';

let original: unknown;

/**
 * False if anyone has wrapped `reply.send`, on the reply or on any of its prototypes. Fastify's own is
 * known by a name in its source. If that changes, hits go through `send`, which is only slower.
 */
export function hasOriginalSend({ send }: Pick<FastifyReply, 'send'>): boolean {
  if (send !== original && Function.prototype.toString.call(send).includes('onSendHook(this'))
    original = send;
  return send === original;
}
