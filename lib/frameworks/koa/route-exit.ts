// Koa does not tell that a route's last handler has called `next`, and later middleware has answered.
import { tried } from '../../util';
import { formOf } from '../body';
import type { KoaContext, Layer } from './patches/context';
import { layerToken, wrapAfterRoute } from './patches/router';

const TRACKER = Symbol('tagstamp route exit');

type Tracked = KoaContext & { [TRACKER]?: RouteExitTracker };

/** Notices when a handler outside the request's route answers. */
export class RouteExitTracker {
  readonly #layerToken: unknown;
  /** True if middleware after the route is running, has answered, or could have done so unseen. */
  #isAnsweredAfter: boolean;

  constructor(
    readonly ctx: Tracked,
    layer: Layer,
  ) {
    ctx[TRACKER] = this;
    this.#layerToken = layerToken(ctx);
    this.#isAnsweredAfter = !wrapAfterRoute(ctx, layer, afterRoute);
  }

  isAnsweredOutside(status: number): boolean {
    // A route may leave its 404 to the application's error pages.
    return layerToken(this.ctx) !== this.#layerToken || (this.#isAnsweredAfter && status < 400);
  }

  async compareAround(next: () => unknown): Promise<unknown> {
    const { ctx } = this;
    const { body, status, respond } = ctx;
    const json = jsonOf(body);
    const wasAnswered = this.#isAnsweredAfter;
    this.#isAnsweredAfter = true;
    try {
      return await next();
    } finally {
      const isSame = ctx.body === body && ctx.status === status && ctx.respond === respond;
      this.#isAnsweredAfter = wasAnswered || !isSame || jsonOf(body) !== json;
    }
  }
}

function afterRoute(ctx: Tracked, next: () => unknown): unknown {
  return ctx[TRACKER] ? ctx[TRACKER].compareAround(next) : next();
}

/** A snapshot of a JSON body, since middleware can change the object in place. */
function jsonOf(body: unknown): string | undefined {
  return tried(() => (formOf(body) === 'json' ? JSON.stringify(body) : undefined));
}
