import type { FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify';
import { PlainRoutes } from './plain-routes';
import { UnsentReply } from './unsent-reply';

type Hook = (request: FastifyRequest, reply: FastifyReply, ...rest: never[]) => void;

/** Lets the `UnsentReply` of a request, if it has one, follow the reply's way out. */
export function addReplyHooks(app: FastifyInstance): void {
  app.addHook('onError', (_request, reply, error, done) => {
    UnsentReply.existingFor(reply)?.failed(error);
    done();
  });
  app.addHook('onSend', step('beforeSend'));
  const plainRoutes = new PlainRoutes(app);
  app.addHook('onRoute', (route) => {
    if (![route.method].flat().some((method) => method === 'GET' || method === 'HEAD')) return;
    addLastHook(app, route, 'preSerialization', step('beforeSerialization'));
    const afterHooks = step('afterHooks');
    addLastHook(app, route, 'onSend', afterHooks);
    plainRoutes.watch(route, afterHooks);
  });
}

/** Waits until other plugins' `onRoute` hooks have added their own hooks to the route. */
export function addLastHook(
  app: FastifyInstance,
  route: RouteOptions,
  name: 'preHandler' | 'preSerialization' | 'onSend',
  hook: Hook,
): void {
  app.after(() => {
    // A new list, since several routes may share the one that is there.
    Object.assign(route, { [name]: [route[name] ?? [], hook].flat() });
  });
}

function step(name: 'beforeSerialization' | 'beforeSend' | 'afterHooks') {
  return function tagstamp(_: unknown, reply: FastifyReply, payload: unknown, done: () => void) {
    const unsent = UnsentReply.existingFor(reply);
    if (unsent) unsent[name](payload, done);
    else done();
  };
}
