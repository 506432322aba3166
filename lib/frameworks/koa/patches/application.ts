import type { App, KoaContext } from './context';

/** Calls back each time that an app's `use()` is given the middleware: it reads `_name` for its log. */
export function onUse(middleware: object, listener: () => undefined): void {
  Object.defineProperty(middleware, '_name', { get: listener, configurable: true });
}

export function countUsesIn(app: App, middleware: object): number {
  return app.middleware.filter((it) => it === middleware).length;
}

export function isFirstIn(app: App, middleware: object): boolean {
  return app.middleware[0] === middleware;
}

/** False if all the app's middleware before this one is known to end with its only use of `next`. */
export function mayActAfter(app: App, middleware: object): boolean {
  const index = app.middleware.lastIndexOf(middleware);
  return index === -1 || !app.middleware.slice(0, index).every(endsWithNext);
}

function endsWithNext(middleware: object): boolean {
  const source = Function.prototype.toString.call(middleware);
  // The first `next` is the parameter.
  return source.split(/\bnext\b/).length === 3 && /\bnext\(\)\)?[\s;]*}?$/.test(source);
}

/** False while the status is still Koa's default, 404. */
export function hasExplicitStatus({ response }: KoaContext): boolean {
  return response._explicitStatus === true;
}

/** The objects that define a property, among an object and its prototypes. Koa's own is the last. */
export function definersOf<T extends object>(object: T | null, name: string): T[] {
  if (!object) return [];
  const inherited = definersOf(Object.getPrototypeOf(object) as T | null, name);
  return Object.hasOwn(object, name) ? [object, ...inherited] : inherited;
}
