// Express does not tell when a request leaves its route: `req.route` stays. But its router assigns
// `req.params` for each middleware or route that follows.
import { unescape } from 'node:querystring';
import type { Params } from '../strategies/route';
import { mountPatterns } from './express-mount-path';
import { positionOf, type ExpressRequest } from './express-request';
import type { Route } from './express-router';
import { parametersIn } from './routing';

const EXIT = Symbol('tagstamp route exit');

type Followed = ExpressRequest & { [EXIT]: RouteExit };

/** One for all requests: V8 keeps an accessor, and all that it refers to, until a full collection. */
const PARAMS = {
  configurable: true,
  enumerable: true,
  get(this: Followed): Params | undefined {
    return this[EXIT].params;
  },
  set(this: Followed, params: Params | undefined): void {
    this[EXIT].assign(params);
  },
};

/** Notices when a request leaves the route in which it is now. */
export class RouteExit {
  params: Params | undefined;
  #hasLeft = false;
  readonly #original: Params | undefined;
  readonly #baseUrl: string | undefined;

  constructor(
    readonly req: ExpressRequest,
    readonly route: Route,
  ) {
    this.params = this.#original = req.params;
    this.#baseUrl = req.baseUrl;
    (req as Followed)[EXIT] = this;
    Object.defineProperty(req, 'params', PARAMS);
  }

  get hasLeft(): boolean {
    return this.#hasLeft || this.req.baseUrl !== this.#baseUrl;
  }

  assign(params: Params | undefined): void {
    this.params = params;
    // A router that is one of the route's handlers puts the original back when it has no answer.
    this.#hasLeft = params !== this.#original && (this.hasLeft || !this.#isValidated(params));
  }

  /** Validation replaces `params` too, but keeps the names that the route alone has. */
  #isValidated(params: Params | undefined): boolean {
    const { req, route } = this;
    if (req.route !== route) return false;
    // Those of the mount path prove nothing: `mergeParams` gives them to later middleware too.
    const { patterns, isSure } = mountPatterns(positionOf(req), route);
    const merged = patterns.flatMap(parametersIn);
    // Under an unknown pattern, a parameter may be the mount path's if its value is in that path.
    const mayBeMerged = (name: string): boolean =>
      isSure ? merged.includes(name) : unescape(req.baseUrl ?? '').includes(String(params?.[name]));
    return parametersIn(route.path).some((name) => name in { ...params } && !mayBeMerged(name));
  }
}
