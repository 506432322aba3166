// Parts of a route id for things that have no name on which all processes would agree.
import { randomUUID } from 'node:crypto';
import type { MiddlewareInstance } from '../response/middleware';
import { getOrInsert } from '../util';

const ids = new WeakMap<object, string>();

/** With this id in their key, the entries of a route, app or listener are found by this process alone. */
export function localIdOf(object: object): string {
  return getOrInsert(ids, object, () => ` local ${randomUUID()}`);
}

/** All late middlewares have the number 0, so each needs an id, unless it is made for one request. */
export function lateIdOf(middleware: MiddlewareInstance, isMounted: boolean): string {
  return middleware.isLate && (isMounted || middleware.hasLasted) ? localIdOf(middleware) : '';
}

/** Tells apart the apps that call one middleware. */
export class AppIds {
  #first: object | undefined;
  #areSeveral = false;

  /** Empty while there is only one app. */
  of(app: object): string {
    this.#areSeveral ||= app !== (this.#first ??= app);
    return this.#areSeveral ? localIdOf(app) : '';
  }
}
