import type { ServerResponse } from 'node:http';
import type { Http2ServerResponse } from 'node:http2';
import { types } from 'node:util';
import { checkFlag, checkNames, checkObject } from './config/check';
import { show, TagstampError } from './errors';
import { refuseLooseTags } from './tags';

type Response = ServerResponse | Http2ServerResponse;

/** A response, or what holds one: Koa's `ctx`, Fastify's `reply` or Hono's `c`. */
export type Target = Response | { res: Response } | { raw: Response } | { env: unknown };

/** Returns `undefined` for an object that neither is nor holds a response. */
export function responseOf(caller: string, target: unknown): object | undefined {
  if (typeof target !== 'object' || target === null || Array.isArray(target)) {
    throw notAResponse(caller, target);
  }
  const holder = target as { res?: unknown; raw?: unknown; env?: { outgoing?: unknown } | null };
  // Check Hono first: reading `c.res` creates a Fetch `Response`.
  if (isResponse(holder.env?.outgoing)) return holder.env.outgoing;
  return [holder.res, holder.raw, target].find(isResponse);
}

function isResponse(value: unknown): value is object {
  return typeof (value as Partial<ServerResponse> | null | undefined)?.writeHead === 'function';
}

export function notAResponse(caller: string, target: unknown): TagstampError {
  const message = `${caller} was given ${show(target)}. Its first argument must be the response, res, or Koa's ctx, Fastify's reply or Hono's c.`;
  return wrong(message);
}

export function notAmbient(method: string): TagstampError {
  const message = `cache.${method}() needs the option ambient: createCache({ ambient: true }).`;
  return new TagstampError('TAGSTAMP_INVALID_OPTION', message);
}

export function notADate(value: unknown): TagstampError {
  const given = types.isDate(value) ? 'an invalid Date' : show(value);
  return wrong(`cache.freshUntil() was given ${given}. It takes a Date, such as post.publishAt.`);
}

export function checkFunction<Fn>(fn: Fn): Fn {
  if (typeof fn === 'function') return fn;
  const example = 'cache.ignore(() => log(entry))';
  throw wrong(`cache.ignore() was given ${show(fn)}. It takes a function, as in ${example}.`);
}

/** Catches `app.use(cache.express)`, where the factory method itself is called with `next`. */
export function refuseMounting(method: string, next: unknown): void {
  if (typeof next === 'function') throw mountedItself(method, 'use');
}

export function mountedItself(method: string, verb: 'use' | 'register'): TagstampError {
  return wrong(`cache.${method} was mounted itself. Call it: app.${verb}(cache.${method}()).`);
}

export function checkListener<Listener>(listener: Listener): Listener {
  if (typeof listener === 'function') return listener;
  const message = `cache.wrap() was given ${show(listener)}. It needs a function of (req, res), such as an Express app or Koa's app.callback().`;
  throw wrong(message);
}

/** Reads the options of `invalidate`. */
export function isSoft(options: unknown): boolean {
  // `tags.map(invalidate)` passes an index.
  if (options === undefined || typeof options === 'number') return false;
  refuseLooseTags('cache.invalidate()', options);
  const fields = checkObject("cache.invalidate()'s second argument", options, '{ soft: true }');
  checkNames('cache.invalidate()', fields, ['soft']);
  return checkFlag('soft', fields.soft ?? false);
}

function wrong(message: string): TagstampError {
  return new TagstampError('TAGSTAMP_INVALID_ARGUMENT', message);
}
