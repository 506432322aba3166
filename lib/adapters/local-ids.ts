import { randomUUID } from 'node:crypto';
import type { Flow } from '../core/handle-request';

const names = new WeakMap<object, string>();

/**
 * For a route, an app or a listener that nothing tells from others alike in every process. With this
 * name in their key, its entries are found by this process alone.
 */
export function localNameOf(object: object): string {
  let name = names.get(object);
  if (name === undefined) names.set(object, (name = ` local ${randomUUID()}`));
  return name;
}

/**
 * Middlewares that are made after the first request share one number, since there may be a new one
 * for each request. One that lasts needs a name.
 */
export function lateNameOf(flow: Flow, isMounted: boolean): string {
  return flow.isLate && (isMounted || flow.hasLasted) ? localNameOf(flow) : '';
}

/** The applications from which one middleware has been called. */
export class Callers {
  #first: object | undefined;
  #areSeveral = false;

  /** The only application needs no name. */
  nameOf(app: object): string {
    this.#areSeveral ||= app !== (this.#first ??= app);
    return this.#areSeveral ? localNameOf(app) : '';
  }
}
