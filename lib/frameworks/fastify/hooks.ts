import type { FastifyInstance, FastifyReply, RouteOptions } from 'fastify';
import { isRead } from '../../http/request';
import { pendingFragments } from '../../response/fragments/add-fragment';
import type { CacheState } from '../../response/middleware-instance';
import { addLastHook, checkLastHooks } from './patches';
import { delaySend } from './delay-send';
import { keepParams } from './params';
import { UnsentReply } from './unsent-reply';

/** Adds the hooks that both the plugin and Nest need beside the lookup. */
export function addHooks(app: FastifyInstance, { fragments, events }: CacheState): void {
  addReplyHooks(app);
  app.addHook('onRoute', (route) => keepParams(app, route));
  app.addHook('onReady', (done) => {
    const failed = checkLastHooks(app);
    if (failed) events.errorOnce(failed);
    done();
  });
  if (fragments.size === 0) return;
  // A page that does not come to the cache, such as a 404, may have a fragment that changes the session.
  app.addHook('onRequest', (_request, reply, done) => {
    delaySend(reply, () => pendingFragments(reply.raw));
    done();
  });
}

/** Lets the `UnsentReply` of a request, if it has one, follow the reply's way out. */
function addReplyHooks(app: FastifyInstance): void {
  app.addHook('onError', (_request, reply, error, done) => {
    UnsentReply.existingFor(reply)?.failed(error);
    done();
  });
  app.addHook('onSend', step('beforeSend'));
  app.addHook('onRoute', (route) => {
    if (!answersReads(route)) return;
    addLastHook(app, route, 'preSerialization', step('beforeSerialization'));
    addLastHook(app, route, 'onSend', step('afterHooks'));
  });
}

export function answersReads(route: RouteOptions): boolean {
  return [route.method].flat().some(isRead);
}

function step(name: 'beforeSerialization' | 'beforeSend' | 'afterHooks') {
  return function tagstamp(_: unknown, reply: FastifyReply, payload: unknown, done: () => void) {
    const unsent = UnsentReply.existingFor(reply);
    if (unsent) unsent[name](payload, done);
    else done();
  };
}
