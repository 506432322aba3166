// A plugin caches only within its context. But a write anywhere in the application may change its pages.
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { CacheState } from '../../response/middleware-instance';
import { isWrite } from '../../http/request';
import { isSuccess } from '../../http/unsafe';
import { lineageOf } from './patches';

export type Hook = (
  request: FastifyRequest,
  reply: FastifyReply,
  done: (error?: Error) => void,
) => void;

/** For each cache, the contexts in which one of its plugins is registered. */
const contextsOf = new WeakMap<CacheState, WeakSet<object>>();

/** Runs `hook` for each write to a route that is outside the contexts of all the cache's plugins. */
export function onOutsideWrite(app: FastifyInstance, cache: CacheState, hook: Hook): void {
  const contexts = contextsOf.get(cache) ?? new WeakSet();
  contextsOf.set(cache, contexts.add(app));
  const root = lineageOf(app).at(-1) ?? app;
  if (app === root) return;

  const SEEN = Symbol('tagstamp outside write');
  const tagstamp: Hook = (request, reply, done) => {
    const isNew = isWrite(request.method) && !(SEEN in request);
    if (!isNew || lineageOf(request.server).some((it) => contexts.has(it))) return done();
    hook(Object.assign(request, { [SEEN]: true }), reply, done);
  };
  root.addHook('preHandler', tagstamp);
  // A hook may do the route's work and answer, so that `preHandler` never runs.
  root.addHook('onSend', function tagstampOnSend(request, reply, _payload, done) {
    if (isSuccess(reply.statusCode)) tagstamp(request, reply, done);
    else done();
  });
}
