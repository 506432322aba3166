// Koa has no hook between the return of its middleware and its response, so this adds one.
import type { KoaContext } from '../../adapters/koa/context';

type App = KoaContext['app'];

const LAST_STEP = Symbol('tagstamp last step');

/** The step is `null` in a request that has the hook, until one is set. */
type Hooked = KoaContext & { [LAST_STEP]?: (() => void) | null };

const known = new WeakSet<App>();

/** The first call for an application says no, and gives the hook to its later requests. */
export function hasRoomForLastStep(ctx: Hooked): boolean {
  if (ctx[LAST_STEP] === undefined && !known.has(ctx.app)) hook(ctx.app);
  return ctx[LAST_STEP] === null;
}

/** The step is left out where middleware throws. */
export function setLastStep(ctx: Hooked, step: () => void): void {
  ctx[LAST_STEP] = step;
}

function hook(app: App): void {
  known.add(app);
  // An application with a `handleRequest` of its own may take steps there, which ours would precede.
  const [koa, ...others] = definersOf(app);
  if (!koa || koa === app || others.length > 0) return;
  const value: App['handleRequest'] = function (ctx: Hooked, middleware) {
    ctx[LAST_STEP] = null;
    return koa.handleRequest?.call(this, ctx, (given) =>
      middleware(given).then(() => ctx[LAST_STEP]?.()),
    );
  };
  Reflect.defineProperty(app, 'handleRequest', { value, configurable: true, writable: true });
}

/** Those that define `handleRequest`, among an object and its prototypes. */
function definersOf(object: App | null): App[] {
  if (!object) return [];
  const inherited = definersOf(Object.getPrototypeOf(object) as App | null);
  return Object.hasOwn(object, 'handleRequest') ? [object, ...inherited] : inherited;
}
