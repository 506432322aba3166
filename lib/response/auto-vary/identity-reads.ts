// Middleware before the cache turns a credential into a session, a user or a greeting. A handler that
// reads what middleware has left on the request may have read the credential, without touching a header.
import { IncomingMessage } from 'node:http';
import { Socket } from 'node:net';
import type { AdapterRequest } from '../adapter-request';

/** Packages for sessions and authentication may define these on a prototype. */
const USUAL = ['session', 'user', 'auth'];

/** What Node, the frameworks, their routers and loggers put there, which tells nothing of a credential. */
const NEUTRAL = new Set([
  ...Object.keys(new IncomingMessage(new Socket())),
  ...['req', 'res', 'raw', 'request', 'response', 'ctx', 'app', 'state', 'locals', 'headers'],
  ...['originalUrl', 'baseUrl', 'mountPath', 'params', 'query', 'body', 'next', 'respond'],
  ...['route', 'router', 'routerPath', 'routerName', 'matched', 'captures', 'id', 'log'],
]);

/** Calls back each time that one of middleware's results is read. */
export function watchIdentity({ req, res, native, reply }: AdapterRequest, read: () => void): void {
  const { request, state } = native as Record<string, unknown>;
  const locals = [res, reply].map((it) => (it as { locals?: unknown } | undefined)?.locals);
  for (const holder of new Set([req, native, request, state, ...locals])) {
    if (typeof holder !== 'object' || holder === null) continue;
    const isLocals = holder === state || locals.includes(holder);
    const own = Object.keys(holder).filter(
      (it) => isLocals || !(NEUTRAL.has(it) || it.startsWith('_')),
    );
    for (const name of new Set([...own, ...USUAL])) watchProperty(holder, name, read);
  }
}

function watchProperty(holder: object, name: string, read: () => void): void {
  const original = name in holder ? descriptorOf(holder, name) : undefined;
  if (!original) return;
  let value: unknown = original.value;
  const isWatched = Reflect.defineProperty(holder, name, {
    configurable: true,
    enumerable: original.enumerable === true && Object.hasOwn(holder, name),
    get(): unknown {
      read();
      return original.get ? original.get.call(holder) : value;
    },
    set(given: unknown) {
      value = given;
      original.set?.call(holder, given);
    },
  });
  // What cannot be watched may have been read.
  if (!isWatched) read();
}

function descriptorOf(object: object | null, name: string): PropertyDescriptor | undefined {
  if (!object) return undefined;
  const own = Object.getOwnPropertyDescriptor(object, name);
  return own ?? descriptorOf(Object.getPrototypeOf(object) as object | null, name);
}
