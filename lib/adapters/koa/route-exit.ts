// Nothing in a context tells that a route's last handler has called `next`, and later middleware has
// answered in its place. So the function that comes at that point is wrapped, once.
import { formOf } from './body';
import type { KoaContext, Layer } from './context';

type Next = () => unknown;
type Middleware = (ctx: Followed, next: Next) => unknown;

const EXIT = Symbol('tagstamp route exit');

type Followed = KoaContext & { [EXIT]?: RouteExit };

const wrappers = new WeakSet<object>();

/** Notices when middleware outside a request's route answers. */
export class RouteExit {
  /** Whether such middleware is at work, has answered, or could have done so unseen. */
  isAnsweredOutside = false;

  /** `position` is that of the route's router in `app.middleware`, or -1. */
  constructor(ctx: Followed, { stack }: Layer, position: number) {
    ctx[EXIT] = this;
    if (position !== -1) {
      wrap(ctx.app.middleware, position + 1, (later, ctx, next) =>
        outside(ctx, () => later(ctx, next)),
      );
      return;
    }
    // The router has read the stack for this request already, so the wrapper comes too late for it.
    const last = stack.at(-1) as Middleware;
    this.isAnsweredOutside = !wrappers.has(last) && last.length !== 1;
    wrap(stack, stack.length - 1, (handler, ctx, next) => handler(ctx, () => outside(ctx, next)));
  }

  async watch(ctx: KoaContext, next: Next): Promise<unknown> {
    const { isAnsweredOutside } = this;
    const { body, status, respond } = ctx;
    const json = jsonOf(body);
    this.isAnsweredOutside = true;
    try {
      return await next();
    } finally {
      const isSame = ctx.body === body && ctx.status === status && ctx.respond === respond;
      this.isAnsweredOutside = isAnsweredOutside || !isSame || jsonOf(body) !== json;
    }
  }
}

/** An object can be changed in place. */
function jsonOf(body: unknown): string | undefined {
  try {
    return formOf(body) === 'json' ? JSON.stringify(body) : undefined;
  } catch {
    return undefined;
  }
}

function outside(ctx: Followed, next: Next): unknown {
  return ctx[EXIT] ? ctx[EXIT].watch(ctx, next) : next();
}

/** A proxy keeps the function's name and properties, such as a router's `router`. */
function wrap(
  list: unknown[],
  index: number,
  call: (original: Middleware, ctx: Followed, next: Next) => unknown,
): void {
  const original = list[index] as Middleware | undefined;
  if (!original || wrappers.has(original)) return;
  const wrapper = new Proxy(original, {
    apply: (_target, _this, [ctx, next]: Parameters<Middleware>) => call(original, ctx, next),
  });
  wrappers.add(wrapper);
  list[index] = wrapper;
}
