// Middleware before the cache turns a credential into a session or a user. A handler that reads those
// has read the credential, though it never touches a header.
import type { AdapterRequest } from '../adapter-request';

/** Where the usual packages for cookies, sessions and authentication leave their results. */
const NAMES = ['cookies', 'signedCookies', 'session', 'user', 'currentUser', 'auth', 'oidc', 'jwt'];

/** Calls back each time that one of those is read, on the request or among its locals. */
export function watchIdentity({ req, res, native }: AdapterRequest, read: () => void): void {
  const locals = [Reflect.get(res, 'locals'), Reflect.get(native as object, 'state')] as unknown[];
  for (const holder of new Set([req, native, ...locals])) {
    if (typeof holder !== 'object' || holder === null) continue;
    for (const name of NAMES) watchProperty(holder, name, read);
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
