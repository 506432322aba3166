import { errorMonitor } from 'node:events';
import type { ServerResponse } from 'node:http';
import type { ExpressRequest } from '../express/patches/request';
import { useDictionaries } from '../../instrument/v8';
import { RouterRequest } from '../express/request';

/** A request on Nest's Express platform that has passed its guards. */
export class NestExpressRequest extends RouterRequest {
  readonly isBehindAllChecks = true;
  #hasThrown = false;

  constructor(req: ExpressRequest, res: ServerResponse, routeId: string, next: () => void) {
    useDictionaries(req, res);
    super(req, res, routeId, next);
  }

  /** Call it when Nest handles an exception. */
  threw(): void {
    this.#hasThrown = true;
  }

  override trackRoutes(): void {
    super.trackRoutes();
    // Nest 10 ends the response if the stream of a `StreamableFile` fails.
    this.res.once('pipe', (source) => source.once(errorMonitor, () => this.threw()));
  }

  override handlerToken(): unknown {
    return this.#hasThrown || super.handlerToken();
  }

  /** After `@Next()`, another handler answers, behind guards of its own. A filter may answer 200. */
  isAnsweredOutsideRoute(status: number): boolean {
    return this.req.params !== this.params || (this.#hasThrown && status < 400);
  }
}
