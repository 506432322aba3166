// A plugin caches only within its context. But a write anywhere in the application may change its pages.
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { isUnsafe } from '../../http/unsafe';
import { isWithin, rootOf } from '../../patches/fastify';

export type Hook = (
  request: FastifyRequest,
  reply: FastifyReply,
  done: (error?: Error) => void,
) => void;

/** By the root of each application, the contexts in which a plugin is registered. */
const contextsOf = new WeakMap<FastifyInstance, FastifyInstance[]>();

/** Runs `hook` for each write to a route that is outside every plugin's context. */
export function onOutsideWrite(app: FastifyInstance, hook: Hook): void {
  const root = rootOf(app);
  const contexts = contextsOf.get(root) ?? [];
  contextsOf.set(root, contexts);
  contexts.push(app);
  if (app === root) return;

  root.addHook('preHandler', (request, reply, done) => {
    const isOutside =
      isUnsafe(request.method) && !contexts.some((it) => isWithin(it, request.server));
    if (isOutside) hook(request, reply, done);
    else done();
  });
}
