// The cache is each handler's last guard. An interceptor would do too, but costs more than a whole hit.
import { AsyncLocalStorage } from 'node:async_hooks';
import { errorMonitor } from 'node:events';
import type { ServerResponse } from 'node:http';
import type { CanActivate, ExecutionContext, HttpServer, NestInterceptor } from '@nestjs/common';
import { tap } from 'rxjs';
import { TagstampError } from '../../errors';
import { isWrite } from '../../http/request';
import { useDictionaries } from '../../instrument/v8';
import type { RequestHandler } from '../../response/handle-request';
import { ResponseState } from '../../response/response-state';
import type { ExpressRequest } from '../express/patches/router';
import { FastifyAdapterRequest } from '../fastify/request';
import { RouterRequest } from '../node-request';
import { declaredOn, notForHttp } from './decorators';
import type { Handlers } from './handlers';

/** A request on Nest's Express platform that has passed its guards. */
class NestExpressRequest extends RouterRequest {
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

type Adapter = NestExpressRequest | FastifyAdapterRequest;

type AdapterClass = new (req: never, res: never, routeId: string, next: () => void) => Adapter;

const PASSED = Symbol('tagstamp passed');

interface Request {
  method: string;
  /** The server, in Express and in Fastify. */
  app?: object;
  server?: object;
}

interface Response {
  /** Present once the cache has let the request through to the handler. */
  [PASSED]?: { adapter: Adapter; inRendering?: <Result>(work: () => Result) => Result };
}

interface Application {
  core: RequestHandler;
  handlers: Handlers;
  /** True if it has the `contextCarrier`. */
  carriesScopes: boolean;
}

const LATE_MEMO = new TagstampError(
  'TAGSTAMP_UNSUPPORTED',
  "No response is stored, since the first memo was made after Nest had started. Make it in a provider's constructor, or set ambient: true.",
);

/** By Express app or Fastify instance. Applications may share controllers, and so share the guard. */
export const APPLICATIONS = new WeakMap<object, Application>();

export const cacheGuard: CanActivate = {
  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    if (context.getType() !== 'http') {
      if (declaredOn(context.getHandler()).length === 0) return true;
      throw notForHttp(context.getClass().name);
    }
    const [request, response] = context.getArgs<[Request, Response]>();
    const isExpress = 'writeHead' in response;
    const application = APPLICATIONS.get((isExpress ? request.app : request.server) ?? request);
    if (!application) return true;
    const { handlers } = application;
    const { routeId, instance, isCached } = handlers.of(context.getClass(), context.getHandler());
    // Any write invalidates its path, with or without a decorator.
    if (!isCached && !isWrite(request.method)) return true;

    // After a hit this never settles, since Nest would answer a second time.
    return new Promise((resolve, reject) => {
      function next(): void {
        const { ambient, events } = instance.cache;
        if (ambient && !application?.carriesScopes) {
          events.errorOnce(LATE_MEMO);
          ResponseState.of(adapter.res).skip();
        }
        const inRendering = ambient ? AsyncLocalStorage.snapshot() : undefined;
        response[PASSED] = { adapter, inRendering };
        resolve(true);
      }
      const Kind = (isExpress ? NestExpressRequest : FastifyAdapterRequest) as AdapterClass;
      const adapter = new Kind(request as never, response as never, routeId, next);
      const pending = application.core.handle(instance, adapter);
      if (pending) pending.catch(reject);
    });
  },
};

/** Nest's exception filter ends a half-sent response by this method, so that it would look complete. */
export function watchForFailures(platform: HttpServer<unknown, Response>): void {
  const end = platform.end.bind(platform);
  function endFailed(response: Response, message?: string): unknown {
    response[PASSED]?.adapter.threw();
    return end(response, message);
  }
  platform.end = endFailed;
}

/** Tells the cache that what follows is an exception filter's answer. */
export const exceptionWatcher: NestInterceptor = {
  intercept: (context, next) =>
    next.handle().pipe(tap({ error: () => passedIn(context)?.adapter.threw() })),
};

/** Carries the rendering's async context on, which a guard cannot do. It has to precede the application's interceptors. */
export const contextCarrier: NestInterceptor = {
  intercept(context, next) {
    const inRendering = passedIn(context)?.inRendering;
    return inRendering ? inRendering(() => next.handle()) : next.handle();
  },
};

function passedIn(context: ExecutionContext): Response[typeof PASSED] {
  return context.getType() === 'http' ? context.getArgByIndex<Response>(1)[PASSED] : undefined;
}
