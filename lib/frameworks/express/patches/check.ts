// If a check here fails, mounts cannot be told apart, so the app's requests are not cached.
import { checkOnce, type FailedCheck } from '../../../instrument/check';
import { areAllMountsCounted, MountCounter } from './mount-counter';
import { layersOf, makeLayerLike, routerOf, type ExpressRequest } from './router';

const check = checkOnce<ExpressRequest>('Express', {
  'router.stack': ({ app }) => Array.isArray(routerOf(app)?.stack),
  'req.next': (req) => 'next' in req,
  'route.stack': ({ app }) => layersOf(app).every(({ route }) => !route || route.stack),
  'layer.handle and layer.match': ({ app }) =>
    hasAny(layersOf(app), (it) => 'handle' in it && typeof it.match === 'function'),
  'layer.name': ({ app }) =>
    hasAny(layersOf(app), (layer) => {
      const middleware = (): void => undefined;
      const mounts = new MountCounter(middleware);
      return mounts.isOwn(makeLayerLike(layer, '/', middleware)) && areAllMountsCounted();
    }),
});

/** Some applications add objects of their own to the stack, so one real layer is enough. */
function hasAny<T>(items: T[], test: (item: T) => boolean): boolean {
  return items.length === 0 || items.some(test);
}

/** Checks an app once its router has had a request. Other code may set `req.app` too. */
export function checkExpress(req: ExpressRequest): FailedCheck | undefined {
  const { app } = req;
  const isRouted = req.baseUrl !== undefined && app?.request === Object.getPrototypeOf(req);
  return app && isRouted ? check(app, req) : undefined;
}
