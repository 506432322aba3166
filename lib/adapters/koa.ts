import type { Flow } from '../flow/flow';
import { hasNotes } from '../flow/notes';
import type { KoaContext } from './koa-context';
import { KoaDraft } from './koa-draft';
import { hasHandlerAfter, layerOf, placeOf, routesOf } from './koa-router';
import { rewrittenUrl, routeParams } from './routing';

export type KoaMiddleware = (ctx: object, next: () => Promise<unknown>) => Promise<void>;

export function koaMiddleware(flow: Flow): KoaMiddleware {
  return async function tagstamp(context, next) {
    const ctx = context as KoaContext;
    const { req, res, originalUrl, mountPath = '', captures } = ctx;
    const layer = layerOf(ctx, tagstamp);
    // The router adds each later route's parameters to the same object.
    const params = { ...ctx.params };
    // One function may be mounted both first and further in.
    const isFirst = ctx.app.middleware[0] === tagstamp && !hasNotes(res);
    const pending = flow.handle({
      req,
      res,
      context,
      url: originalUrl,
      rewrittenUrl: rewrittenUrl({ originalUrl, baseUrl: mountPath, url: req.url }),
      place: layer && placeOf(ctx, layer),
      routed: () => routeParams(layer?.path, params),
      followRoutes: () => () => routesOf(ctx),
      stage: () => ctx.captures,
      covers: () => ctx.captures === captures || !hasHandlerAfter(layer, tagstamp),
      proceed: async () => {
        await next();
      },
      draft: new KoaDraft(ctx, isFirst),
    });
    if (pending) await pending;
  };
}
