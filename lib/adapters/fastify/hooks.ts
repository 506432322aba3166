import type { FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify';
import { findPlainRoutes, markRoute, numbered } from './plain-routes';
import { UnsentReply } from './unsent-reply';

type Hook = (request: FastifyRequest, reply: FastifyReply, ...rest: never[]) => void;

/** Lets the `UnsentReply` of a request, if it has one, follow the reply's way out. */
export function addReplyHooks(app: FastifyInstance): void {
  app.addHook('onError', (_request, reply, error, done) => {
    UnsentReply.existingFor(reply)?.failed(error);
    done();
  });
  app.addHook('onSend', numbered(step('beforeSend')));
  findPlainRoutes(app);
  app.addHook('onRoute', (route) => {
    if (![route.method].flat().some((method) => method === 'GET' || method === 'HEAD')) return;
    addLastHook(app, route, 'preSerialization', step('beforeSerialization'));
    const afterHooks = numbered(step('afterHooks'));
    addLastHook(app, route, 'onSend', afterHooks);
    markRoute(app, route, afterHooks.name);
  });
}

/** Waits until other plugins' `onRoute` hooks have run, and stays behind the hooks that they add later. */
export function addLastHook(
  app: FastifyInstance,
  route: RouteOptions,
  name: 'preHandler' | 'preSerialization' | 'onSend',
  hook: Hook,
): void {
  app.after(() => {
    // A new list, since several routes may share the one that is there.
    let hooks: unknown[] = [route[name] ?? []].flat();
    Object.defineProperty(route, name, {
      configurable: true,
      enumerable: true,
      get: () => moveToEnd(hooks, hook),
      set: (given: unknown) => void (hooks = [given ?? []].flat()),
    });
  });
}

/** In place, since a plugin may push to the list. */
function moveToEnd(hooks: unknown[], hook: Hook): unknown[] {
  if (hooks.includes(hook)) hooks.splice(hooks.indexOf(hook), 1);
  hooks.push(hook);
  return hooks;
}

function step(name: 'beforeSerialization' | 'beforeSend' | 'afterHooks') {
  return function tagstamp(_: unknown, reply: FastifyReply, payload: unknown, done: () => void) {
    const unsent = UnsentReply.existingFor(reply);
    if (unsent) unsent[name](payload, done);
    else done();
  };
}
