import { pathOf } from '../../http/request';
import type { KoaContext } from './patches/context';
import { enteredRoutes } from './patches/router';
import { routeEndTag } from '../../tags';

/** The tags of the routes that a request has entered, with and without the path of `koa-mount`. */
export function routeTagsOf(ctx: KoaContext): string[] {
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
