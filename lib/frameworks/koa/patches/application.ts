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

/**
 * Koa keeps the object behind `ctx.accepts()`, and that keeps `req.headers`. If upstream middleware has
 * used it, it holds the headers from before they were observed. This gives it the observed ones.
 */
export function renewAcceptsHeaders({ request, req }: KoaContext): void {
  if (request._accept?.headers) request._accept.headers = req.headers;
}

// Koa has no hook between the return of its middleware and the sending of the response. This adds one
// by wrapping `app.handleRequest`. If Koa stops calling that, `canRunBeforeRespond` stays false.

const STEP = Symbol('tagstamp before respond');

/** `null` in a request that has passed the wrapper, until a step is set. */
type Hooked = KoaContext & { [STEP]?: (() => void) | null };

const seenApps = new WeakSet<App>();

/** The first call for an app returns false, and adds the hook for its later requests. */
export function canRunBeforeRespond(ctx: Hooked): boolean {
  if (ctx[STEP] === undefined && !seenApps.has(ctx.app)) addHook(ctx.app);
  return ctx[STEP] === null;
}

/** The step does not run if middleware throws. */
export function runBeforeRespond(ctx: Hooked, step: () => void): void {
  ctx[STEP] = step;
}

function addHook(app: App): void {
  seenApps.add(app);
  // An app that overrides `handleRequest` may change the response there, after our step.
  const [koa, ...others] = definersOf(app, 'handleRequest');
  if (!koa || koa === app || others.length > 0) return;
  const value: App['handleRequest'] = function (ctx: Hooked, middleware) {
    ctx[STEP] = null;
    return koa.handleRequest?.call(this, ctx, (given) =>
      middleware(given).then(() => ctx[STEP]?.()),
    );
  };
  Reflect.defineProperty(app, 'handleRequest', { value, configurable: true, writable: true });
}
