import type { FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify';
import { HeaderReads } from '../../node/intercept/header-reads';
import { isThenable } from '../../node/promises';
import { observeUpstream } from '../../response/auto-vary/upstream-reads';
import { pendingFragments } from '../../response/fragments/add-fragment';
import type { CacheState } from '../../response/middleware';
import type { Params } from '../../strategies/route';
import { routeParams } from '../routing';
import { addLastHook, checkLastHooks } from './patches';
import { UnsentReply } from './unsent-reply';

/** Adds the hooks that both the plugin and Nest need beside the lookup. */
export function addHooks(app: FastifyInstance, { fragments, events }: CacheState): void {
  addReplyHooks(app);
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
}

/** Adds the hooks that each later route needs of its own. */
export function addRouteHooks(app: FastifyInstance, cache: CacheState): void {
  app.addHook('onRoute', (route) => {
    keepParams(app, route);
    if (!answersReads(route, cache)) return;
    addLastHook(app, route, 'preSerialization', step('beforeSerialization'));
    addLastHook(app, route, 'onSend', step('afterHooks'));
  });
}

export function answersReads(route: RouteOptions, cache: CacheState): boolean {
  return [route.method].flat().some((method) => cache.mayRead(method));
}

function step(name: 'beforeSerialization' | 'beforeSend' | 'afterHooks') {
  return function tagstamp(_: unknown, reply: FastifyReply, payload: unknown, done: () => void) {
    const unsent = UnsentReply.existingFor(reply);
    if (unsent) unsent[name](payload, done);
    else done();
  };
}

// Observation has to begin before any hook, when the request's route is not yet known. So it covers the
// whole server if one route needs it, and the plugin's first hook ends it for the others.

/** In the config of a route for which any of the cache's plugins has `autoVary`. */
const IS_OBSERVED = Symbol('tagstamp observed');

export function observeHooksOf(route: RouteOptions, app: FastifyInstance): void {
  route.config = Object.assign({}, route.config, { [IS_OBSERVED]: true });
  observeUpstream(app.server);
}

export function leaveOtherRoutesUnobserved(app: FastifyInstance): void {
  app.addHook('onRequest', (request, _reply, done) => {
    const reads = HeaderReads.of(request.raw);
    const isObserved = (): boolean => IS_OBSERVED in request.routeOptions.config;
    if (reads && !HeaderReads.unobserved(request.raw, isObserved)) reads.pause();
    done();
  });
}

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

const UNVALIDATED = Symbol('tagstamp params');

type Request = FastifyRequest & { [UNVALIDATED]?: object };

/** A schema may remove the parameters that it does not list, and tags still need them. */
function keepParams(app: FastifyInstance, route: RouteOptions): void {
  if (route.schema?.params) addLastHook(app, route, 'preValidation', keep);
}

function keep(request: Request, _reply: unknown, done: () => void): void {
  request[UNVALIDATED] = { ...(request.params as object) };
  done();
}

export function paramsOf(request: Request): Params {
  const params: Record<string, unknown> = {
    ...request[UNVALIDATED],
    ...(request.params as object),
  };
  // A schema may have made numbers of them.
  for (const name in params)
    if (typeof params[name] === 'number') params[name] = String(params[name]);
  return routeParams(request.routeOptions.url, params as Params);
}
