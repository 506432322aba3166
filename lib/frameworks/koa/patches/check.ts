// If a check here fails, a key or a tag could be wrong, so the app's requests are not cached.
import { checkOnce, type FailedCheck } from '../../../instrument/check';
import { definersOf, hasExplicitStatus, onUse } from './application';
import type { KoaContext } from './context';

const checkApp = checkOnce<KoaContext>('Koa', {
  'app.middleware': ({ app }) => Array.isArray(app.middleware),
  'response._explicitStatus'(ctx) {
    const response = Object.create(definersOf(ctx.response, 'status').at(-1) ?? null) as object;
    Object.assign(response, { req: {}, res: {}, status: 200 });
    return hasExplicitStatus({ response } as KoaContext);
  },
  'request._accept'(ctx) {
    const request = Object.create(definersOf(ctx.request, 'accept').at(-1) ?? null) as object;
    const headers = {};
    Reflect.get(Object.assign(request, { req: { headers } }), 'accept');
    return (request as KoaContext['request'])._accept?.headers === headers;
  },
});

const checkUse = checkOnce<KoaContext>('Koa', {
  'use() reading _name'({ app }) {
    let uses = 0;
    const middleware = (): void => undefined;
    onUse(middleware, () => void (uses += 1));
    const scratch = { middleware: [] as unknown[] };
    definersOf(app, 'use').at(-1)?.use.call(scratch, middleware);
    // A monitoring agent's `use()` adds a wrapper in its place, which says nothing about Koa.
    return uses > 0 || scratch.middleware[0] !== middleware;
  },
});

const checkRouter = checkOnce<KoaContext>('@koa/router', {
  'ctx._matchedRoute': (ctx) => '_matchedRoute' in ctx,
  'ctx.captures': (ctx) => 'captures' in ctx,
  'ctx.matched': ({ matched }) =>
    matched?.every(({ methods, stack }) => Array.isArray(methods) && Array.isArray(stack)) === true,
  'router.stack': ({ router }) => Array.isArray(router?.stack),
});

/** A router is checked when a request has entered one of its routes. */
export function checkKoa(ctx: KoaContext): FailedCheck | undefined {
  const { app, router } = ctx;
  const isInRoute = router?.allowedMethods && ('captures' in ctx || '_matchedRoute' in ctx);
  return checkApp(app, ctx) ?? (isInRoute ? checkRouter(router, ctx) : undefined);
}

/** For a middleware that is in `app.middleware`, though `onUse` has never called back. */
export function checkKoaUse(ctx: KoaContext): FailedCheck | undefined {
  return checkUse(ctx.app, ctx);
}
