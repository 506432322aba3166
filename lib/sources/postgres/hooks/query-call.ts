// The forms in which `client.query` can be called.
import { bindMethod } from '../../../engine/scope';
import type { Method } from '../../../node/response';
import { callAndWatch, isFunction, type Ended } from '../../shared/calls';
import { SUBMITTABLE_METHODS } from './patches';
import type { Query, Session } from './session';

/** A query's configuration, or an object with `submit`, such as a cursor. */
export interface QueryConfig {
  text?: unknown;
  values?: unknown;
  name?: unknown;
  rowMode?: unknown;
  types?: unknown;
  callback?: unknown;
  submit?: unknown;
  /** That of `pg-query-stream`. */
  cursor?: QueryConfig;
}

export function queryOf([first, second]: readonly unknown[], session: Session): Query {
  const config = (typeof first === 'string' ? { text: first } : first) as QueryConfig;
  const { text, values, name } = config.submit ? (config.cursor ?? config) : config;
  const given = typeof text === 'string' ? text : undefined;
  const parameters = Array.isArray(second) && !config.submit ? second : values;
  return {
    text: typeof name === 'string' && name ? session.textOf(name, given) : given,
    values: Array.isArray(parameters) ? parameters : [],
    isStreamed: typeof config.submit === 'function',
  };
}

/** Sends a query. Its callbacks run in the current rendering, after `ended`. */
export function sendQuery(
  send: Method,
  [first, ...rest]: readonly unknown[],
  ended: Ended,
): unknown {
  const config = first as QueryConfig;
  if (typeof config.submit === 'function') {
    watchSubmittable(config, ended);
    return send(config, ...rest);
  }
  if (typeof config.callback !== 'function' || rest.some(isFunction)) {
    return callAndWatch(send, [first, ...rest], ended);
  }
  // A copy, since the driver writes to it. The text and the values may be getters of its class.
  const copy = { ...config, text: config.text, values: config.values };
  return callAndWatch(send, [copy, rest[0], config.callback], ended);
}

/** A cursor's first rows may be all that the handler waits for. */
function watchSubmittable(submittable: object, ended: Ended): void {
  for (const name of SUBMITTABLE_METHODS) {
    const method: unknown = Reflect.get(submittable, name);
    if (!isFunction(method)) continue;
    Reflect.set(submittable, name, (...args: unknown[]) => {
      ended(name === 'handleError');
      return method.apply(submittable, args);
    });
    bindMethod(submittable, name);
  }
}
