import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify';
import { addLastHook } from './patches';
import type { Params } from '../../strategies/route';
import { routeParams } from '../routing';

const UNVALIDATED = Symbol('tagstamp params');

type Request = FastifyRequest & { [UNVALIDATED]?: object };

/** A schema may remove the parameters that it does not list, and tags still need them. */
export function keepParams(app: FastifyInstance, route: RouteOptions): void {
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
