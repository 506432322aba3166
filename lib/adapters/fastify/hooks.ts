import type { FastifyInstance, FastifyReply } from 'fastify';
import { addLastHook } from './last-hooks';
import { UnsentReply } from './unsent-reply';

/** Lets the `UnsentReply` of a request, if it has one, follow the reply's way out. */
export function addReplyHooks(app: FastifyInstance): void {
  app.addHook('onError', (_request, reply, error, done) => {
    UnsentReply.existingFor(reply)?.failed(error);
    done();
  });
  app.addHook('onSend', step('beforeSend'));
  app.addHook('onRoute', (route) => {
    if (![route.method].flat().some((method) => method === 'GET' || method === 'HEAD')) return;
    addLastHook(app, route, 'preSerialization', step('beforeSerialization'));
    addLastHook(app, route, 'onSend', step('afterHooks'));
  });
}

function step(name: 'beforeSerialization' | 'beforeSend' | 'afterHooks') {
  return function tagstamp(_: unknown, reply: FastifyReply, payload: unknown, done: () => void) {
    const unsent = UnsentReply.existingFor(reply);
    if (unsent) unsent[name](payload, done);
    else done();
  };
}
