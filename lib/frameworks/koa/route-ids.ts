// A route id is the name of the request's route, if it has one, and a suffix if that is ambiguous.
import { createHash } from 'node:crypto';
import type { FailedCheck } from '../../instrument/check';
import { UNKNOWN_ROUTE, type RouteId } from '../../response/adapter-request';
import type { MiddlewareInstance } from '../../response/middleware';
import { getOrInsert } from '../../util';
import { AppIds, lateIdOf, localIdOf } from '../local-ids';
import { KEY_SOURCE } from './key-source';
import { countUsesIn, onUse } from './patches/application';
import { checkKoa, checkKoaUse } from './patches/check';
import type { KoaContext, Layer } from './patches/context';
import { handlersOf, holds, positionOf } from './patches/router';

const cacheMiddlewares = new WeakSet<object>();

/** Tells through which of one middleware's mounts a request has come. */
export class RouteIds {
  /** How often an app's `use()` has been given the middleware. */
  #uses = 0;
  readonly #appIds = new AppIds();

  constructor(
    readonly instance: MiddlewareInstance,
    readonly middleware: object,
  ) {
    cacheMiddlewares.add(middleware);
    onUse(middleware, () => void (this.#uses += 1));
  }

  /** Call `of` only if this returns nothing. */
  failedCheck(ctx: KoaContext): FailedCheck | undefined {
    const failed = checkKoa(ctx);
    if (failed || this.#uses > 0) return failed;
    return this.#usesIn(ctx) > 0 ? checkKoaUse(ctx) : undefined;
  }

  /** `layer` is the router's layer that the request has entered last. */
  of(ctx: KoaContext, layer: Layer | undefined): RouteId {
    const isInLayer = layer !== undefined && holds(layer, this.middleware);
    // `koa-mount` leaves `ctx.app` as it is, so nothing tells which mounted app is calling.
    if (!isInLayer && this.#uses > 1 && this.#uses > this.#usesIn(ctx)) return UNKNOWN_ROUTE;

    const isMounted = this.instance.isLate && (isInLayer || this.#usesIn(ctx) > 0);
    const suffix = this.#appIds.of(ctx.app) + lateIdOf(this.instance, isMounted);
    if (!layer) return suffix || undefined;
    const { name, isHidden } = describe(ctx, layer);
    // A middleware of the app itself has one mount, whichever route has passed the request on to it.
    const isUnambiguous = !isHidden || (!isInLayer && this.#usesIn(ctx) > 0);
    return (isUnambiguous ? name : localIdOf(layer)) + suffix;
  }

  #usesIn({ app }: KoaContext): number {
    return countUsesIn(app, this.middleware);
  }
}

const descriptions = new WeakMap<Layer, { name: string; isHidden: boolean }>();

/**
 * The name holds the layer's position and its handlers' source, and is the same in every process. If
 * a function hides the router, two routes may have the same name.
 */
function describe(ctx: KoaContext, layer: Layer): { name: string; isHidden: boolean } {
  return getOrInsert(descriptions, layer, () => {
    const position = positionOf(ctx, layer);
    const handlers = handlersOf(layer);
    const sources = handlers.map((it) => (cacheMiddlewares.has(it as object) ? KEY_SOURCE : it));
    const hash = createHash('sha1').update(sources.join()).digest('base64');
    const name = [layer.path, ...position, hash].join(' ');
    return { name, isHidden: position.includes(-1) };
  });
}
