import type { IncomingMessage, ServerResponse } from 'node:http';
import { pathOf } from '../../http/request';
import type { FailedCheck } from '../../instrument/check';
import { UNKNOWN_ROUTE, type AdapterRequest, type RouteId } from '../../response/adapter-request';
import type { RequestHandler } from '../../response/handle-request';
import type { MiddlewareInstance } from '../../response/middleware';
import { ResponseState } from '../../response/response-state';
import type { Params } from '../../strategies/route';
import { routeEndTag } from '../../tags';
import { rewrittenUrl, routeParams } from '../routing';
import { isFirstIn, mayActAfter, renewAcceptsHeaders } from './patches/application';
import type { KoaContext, Layer } from './patches/context';
import {
  enteredRoutes,
  isFollowedByHandler,
  layerOf,
  layerToken,
  routePatternOf,
} from './patches/router';
import { RouteExitTracker } from './route-exit';
import { RouteIds } from './route-ids';
import { KoaResponse } from './unsent-response';

export type KoaMiddleware = (ctx: object, next: () => Promise<unknown>) => Promise<void>;

export function koaMiddleware(core: RequestHandler, instance: MiddlewareInstance): KoaMiddleware {
  const routeIds = new RouteIds(instance, tagstamp);

  async function tagstamp(ctx: object, next: () => Promise<unknown>): Promise<void> {
    const pending = core.handle(instance, new KoaRequest(ctx as KoaContext, next, routeIds));
    if (pending) await pending;
  }
  return tagstamp;
}

class KoaRequest implements AdapterRequest {
  readonly req: IncomingMessage;
  readonly res: ServerResponse;
  readonly url: string;
  readonly rewrittenUrl: string | undefined;
  readonly isRewriteGuessed: boolean;
  readonly routeId: RouteId;
  readonly unsent: KoaResponse;
  readonly #layer: Layer | undefined;
  readonly #params: Params | undefined;
  #routeExit: RouteExitTracker | undefined;
  #pending: (() => unknown) | undefined;

  constructor(
    readonly native: KoaContext,
    readonly downstream: () => Promise<unknown>,
    readonly routeIds: RouteIds,
  ) {
    const { req, res, app, originalUrl, params } = native;
    const { middleware } = routeIds;
    this.req = req;
    this.res = res;

    // `koa-mount` leaves `mountPath` behind when the request goes on past it.
    const baseUrl = req.url === originalUrl ? '' : (native.mountPath ?? '');
    const rewritten = rewrittenUrl({ originalUrl, baseUrl, url: req.url });
    this.url = originalUrl;
    this.rewrittenUrl = rewritten;
    this.isRewriteGuessed = !!baseUrl && rewritten !== undefined && endsIn(originalUrl, rewritten);

    const isSupported = !this.failedCheck();
    this.#layer = isSupported ? layerOf(native, middleware) : undefined;
    this.routeId = isSupported ? routeIds.of(native, this.#layer) : UNKNOWN_ROUTE;
    // A copy, since the router adds each later route's parameters to the same object.
    this.#params = params && { ...params };
    // One middleware may be mounted both first and further in.
    const isFirst = isSupported && isFirstIn(app, middleware) && !ResponseState.existsFor(res);
    this.unsent = new KoaResponse(native, isFirst);
  }

  parsedBody(): unknown {
    return this.native.request.body ?? this.native.req.body;
  }

  routeParams(): Params {
    return routeParams(this.#layer?.path, this.#params);
  }

  failedCheck(): FailedCheck | undefined {
    return this.routeIds.failedCheck(this.native);
  }

  trackRoutes(): void {
    const layer = this.#layer;
    if (layer && isFollowedByHandler(layer, this.routeIds.middleware)) {
      this.#routeExit = new RouteExitTracker(this.native, layer);
    }
  }

  routeTags(): string[] {
    return this.failedCheck() ? [] : routeTagsOf(this.native);
  }

  routePattern(): string | undefined {
    return this.failedCheck() ? undefined : routePatternOf(this.native);
  }

  isAnsweredOutsideRoute(status: number): boolean {
    return this.#routeExit?.isAnsweredOutside(status) ?? false;
  }

  handlerToken(): unknown {
    return layerToken(this.native);
  }

  async next(): Promise<void> {
    renewAcceptsHeaders(this.native);
    try {
      await this.downstream();
    } finally {
      if (this.#pending) await this.#pending();
    }
  }

  mayActAfterHandler(): boolean {
    return mayActAfter(this.native.app, this.routeIds.middleware);
  }

  delayUpstream(pending: () => unknown): void {
    this.#pending = pending;
  }
}

/** `end` may have an extra slash, which `koa-mount` leaves if its mount path took the whole path. */
function endsIn(url: string, end: string): boolean {
  return url.endsWith(end) || url.endsWith(end.replace(/\/(?=\?|$)/, ''));
}

/** The tags of the routes that a request has entered, with and without the path of `koa-mount`. */
function routeTagsOf(ctx: KoaContext): string[] {
  const paths = enteredRoutes(ctx);
  const tags = mountPathsOf(ctx).flatMap((mount) => paths.map((path) => `route:${mount}${path}`));
  return ctx.mountPath ? tags.concat(paths.map(routeEndTag)) : tags;
}

/** `koa-mount` tells only the innermost mount path. The outer ones are probably the URL before it. */
function mountPathsOf({ mountPath, originalUrl }: KoaContext): string[] {
  if (!mountPath) return [''];
  const [path, inner] = [`${pathOf(originalUrl)}/`, mountPath.replace(/\/$/, '')];
  return ['', inner, path.slice(0, Math.max(0, path.indexOf(`${inner}/`))) + inner];
}
