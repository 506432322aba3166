import type { ServerResponse } from 'node:http';
import type { FailedCheck } from '../instrument/check';
import type { Awaitable } from '../node/promises';
import type { AdapterRequest, RouteId } from '../response/adapter-request';
import type { Params } from '../strategies/route';
import { checkExpress } from './express/patches/check';
import { positionOf } from './express/patches/mount-paths';
import type { ExpressRequest, Route } from './express/patches/router';
import { routePattern } from './express/route-pattern';
import { RouteTracker } from './express/route-tags';
import { rewrittenUrl, routeParams } from './routing';

/** A request to a listener of `(req, res)`. If that is an Express app, its routes are tracked. */
export class NodeRequest implements AdapterRequest {
  readonly url: string;
  readonly rewrittenUrl: string | undefined;
  #routes: RouteTracker | undefined;

  constructor(
    readonly req: ExpressRequest,
    readonly res: ServerResponse,
    readonly routeId: RouteId,
    readonly next: () => Awaitable<void>,
  ) {
    this.url = req.originalUrl ?? req.url ?? '';
    this.rewrittenUrl = rewrittenUrl(req);
  }

  get native(): unknown {
    return this.req;
  }

  parsedBody(): unknown {
    return (this.req as { body?: unknown }).body;
  }

  routeParams(): Params {
    return {};
  }

  failedCheck(): FailedCheck | undefined {
    return checkExpress(this.req);
  }

  trackRoutes(): void {
    this.#routes = new RouteTracker(this.req);
  }

  routeTags(): string[] {
    return this.#routes && !this.failedCheck() ? this.#routes.tags() : [];
  }

  routePattern(): string | undefined {
    const { req } = this;
    if (!req.app || this.failedCheck()) return undefined;
    const [route, position] = this.#routes?.last ?? [req.route, positionOf(req)];
    return route?.path === undefined ? undefined : routePattern(route, position);
  }

  /** Express's router makes a new `params` object for each middleware or route that it enters. */
  handlerToken(): unknown {
    return this.req.params;
  }
}

/** A request that Express's router has brought to the cache. */
export class RouterRequest extends NodeRequest {
  /** The route and its parameters when the request reached the cache. */
  protected readonly route: Route | undefined;
  protected readonly params: Params | undefined;

  constructor(req: ExpressRequest, res: ServerResponse, routeId: RouteId, next: () => void) {
    super(req, res, routeId, next);
    this.route = req.route;
    this.params = req.params;
  }

  override routeParams(): Params {
    return routeParams(this.route?.path, this.params);
  }
}
