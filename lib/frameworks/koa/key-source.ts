/**
 * In Redis format 1, the key of a Koa route has a hash of the source of the route's middleware, the
 * cache's included. This text stands for the cache's, so that keys stay as they are when its code
 * changes. It is never run, and must not be edited.
 */
export const KEY_SOURCE = `async function tagstamp(context, next) {
        const ctx = context;
        const { req, res, originalUrl, mountPath = '', captures } = ctx;
        const layer = (0, koa_router_1.layerOf)(ctx, tagstamp);
        // The router adds each later route's parameters to the same object.
        const params = { ...ctx.params };
        // One function may be mounted both first and further in.
        const isFirst = ctx.app.middleware[0] === tagstamp && !(0, notes_1.hasNotes)(res);
        const pending = flow.handle({
            req,
            res,
            context,
            url: originalUrl,
            rewrittenUrl: (0, routing_1.rewrittenUrl)({ originalUrl, baseUrl: mountPath, url: req.url }),
            place: layer && (0, koa_router_1.placeOf)(ctx, layer),
            routed: () => (0, routing_1.routeParams)(layer?.path, params),
            followRoutes: () => () => (0, koa_router_1.routesOf)(ctx),
            stage: () => ctx.captures,
            covers: () => ctx.captures === captures || !(0, koa_router_1.hasHandlerAfter)(layer, tagstamp),
            proceed: async () => {
                await next();
            },
            draft: new koa_draft_1.KoaDraft(ctx, isFirst),
        });
        if (pending)
            await pending;
    }`;
