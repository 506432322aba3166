import type { ServerResponse } from 'node:http';
import type { RouteId } from '../../response/adapter-request';
import type { ExpressRequest } from './patches/request';
import type { Route } from './patches/router';
import type { Params } from '../../strategies/route';
import { NodeRequest } from '../node-request';
import { routeParams } from '../routing';

/** A request that Express's router has brought to the cache. */
export class RouterRequest extends NodeRequest {
  /** The route and its parameters when the request reached the cache. */
  protected readonly route: Route | undefined;
  protected readonly params: Params | undefined;

  constructor(req: ExpressRequest, res: ServerResponse, routeId: RouteId, next: () => void) {
    super(req, res, routeId, next);
    this.route = req.route;
    this.params = req.params;
  }

  override routeParams(): Params {
    return routeParams(this.route?.path, this.params);
  }
}
