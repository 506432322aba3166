import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Params } from '../../strategies/route';

/** What the adapter uses of a context, with what `@koa/router` and `koa-mount` add to it. */
export interface KoaContext {
  req: IncomingMessage;
  res: ServerResponse;
  app: {
    middleware: { router?: Router }[];
    emit(name: 'error', error: Error, ctx: KoaContext): unknown;
    handleRequest?: (
      this: unknown,
      ctx: KoaContext,
      middleware: (ctx: KoaContext) => Promise<unknown>,
    ) => unknown;
  };
  response: { _explicitStatus?: boolean };
  originalUrl: string;
  body: unknown;
  status: number;
  respond?: boolean;
  writable: boolean;
  mountPath?: string;
  params?: Params;
  router?: Router;
  /** The layers whose path has matched, in the order in which they are entered. */
  matched?: Layer[];
  /** The path of the layer that was entered last. */
  _matchedRoute?: unknown;
  /** A new list for each layer that is entered. */
  captures?: unknown;
}

interface Router {
  stack: Layer[];
}

export interface Layer {
  path: unknown;
  /** Empty for `router.use()`. */
  methods: string[];
  stack: unknown[];
}
