// Koa has no hook between the return of its middleware and the sending of the response. This adds one
// by wrapping `app.handleRequest`. If Koa stops calling that, `canRunBeforeRespond` stays false.
import { definersOf } from './application';
import type { App, KoaContext } from './context';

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
