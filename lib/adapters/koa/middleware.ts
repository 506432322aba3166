import type { Flow } from '../../core/handle-request';
import { hasNotes } from '../../core/response-state';
import type { KoaContext } from './context';
import { KoaDraft } from './unsent-response';
import { Places } from './route-ids';
import { RouteExit } from './route-exit';
import { hasHandlerAfter, layerOf, positionOf, routeTagsOf } from '../../patches/koa/router';
import { rewrittenUrl, routeParams } from '../routing';

export type KoaMiddleware = (ctx: object, next: () => Promise<unknown>) => Promise<void>;

export function koaMiddleware(flow: Flow): KoaMiddleware {
  const places = new Places(tagstamp, flow);

  async function tagstamp(context: object, next: () => Promise<unknown>): Promise<void> {
    const ctx = context as KoaContext;
    const { req, res, originalUrl, captures } = ctx;
    // `koa-mount` leaves `mountPath` behind when the request goes on past it.
    const mountPath = req.url === originalUrl ? '' : (ctx.mountPath ?? '');
    const rewritten = rewrittenUrl({ originalUrl, baseUrl: mountPath, url: req.url });
    const layer = layerOf(ctx, tagstamp);
    // The router adds each later route's parameters to the same object.
    const params = { ...ctx.params };
    // One function may be mounted both first and further in.
    const isFirst = ctx.app.middleware[0] === tagstamp && !hasNotes(res);
    let exit: RouteExit | undefined;
    const pending = flow.handle({
      req,
      res,
      context,
      url: originalUrl,
      rewrittenUrl: rewritten,
      isRewriteGuessed:
        mountPath !== '' && rewritten !== undefined && endsIn(originalUrl, rewritten),
      place: places.of(ctx, layer),
      routed: () => routeParams(layer?.path, params),
      followRoutes() {
        if (layer && hasHandlerAfter(layer, tagstamp)) {
          exit = new RouteExit(ctx, layer, positionOf(ctx, layer));
        }
        return () => routeTagsOf(ctx);
      },
      stage: () => ctx.captures,
      // A route may leave its 404 to the application's error pages.
      covers: (status) =>
        !exit || (ctx.captures === captures && (!exit.isAnsweredOutside || status >= 400)),
      proceed: async () => {
        await next();
      },
      draft: new KoaDraft(ctx, isFirst),
    });
    if (pending) await pending;
  }
  return tagstamp;
}

/** Where a mount path takes the whole path, a slash is left in its place. */
function endsIn(url: string, end: string): boolean {
  return url.endsWith(end) || url.endsWith(end.replace(/\/(?=\?|$)/, ''));
}
