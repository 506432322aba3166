// Koa has no hook between the return of its middleware and its response, so this adds one.
import type { KoaContext } from './koa-context';

const LAST_STEP = Symbol('tagstamp last step');

/** `null` where a step may be set. */
type Followed = KoaContext & { [LAST_STEP]?: (() => void) | null };

const followed = new WeakSet<object>();

/** Whether a request can be given a last step. From the first call on, an application's new ones can. */
export function takesLastStep(ctx: Followed): boolean {
  if (ctx[LAST_STEP] === undefined && !followed.has(ctx.app)) follow(ctx.app);
  return ctx[LAST_STEP] === null;
}

/** The step is left out where middleware throws. */
export function setLastStep(ctx: Followed, step: () => void): void {
  ctx[LAST_STEP] = step;
}

function follow(app: KoaContext['app']): void {
  followed.add(app);
  const { handleRequest } = app;
  if (!handleRequest) return;
  const value: typeof handleRequest = function (ctx: Followed, middleware) {
    ctx[LAST_STEP] = null;
    return handleRequest.call(this, ctx, (given) =>
      middleware(given).then(() => ctx[LAST_STEP]?.()),
    );
  };
  Reflect.defineProperty(app, 'handleRequest', { value, configurable: true, writable: true });
}
