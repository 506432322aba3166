import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Params } from '../../../strategies/route';

/** What the adapter uses of a context, with what `@koa/router` and `koa-mount` add to it. */
export interface KoaContext {
  req: IncomingMessage & { body?: unknown };
  res: ServerResponse;
  app: App;
  originalUrl: string;
  body: unknown;
  status: number;
  respond?: boolean;
  mountPath?: string;
  params?: Params;
  router?: Router;

  /** `_accept` is private. */
  request: { body?: unknown; _accept?: { headers?: object } };

  // The rest is private, and only this folder reads it.
  response: { _explicitStatus?: boolean };
  /** The layers whose path has matched, in the order in which they are entered. */
  matched?: Layer[];
  /** The path of the layer that was entered last. */
  _matchedRoute?: unknown;
  /** A new list for each layer that is entered. */
  captures?: unknown;
}

export interface App {
  emit(name: 'error', error: Error, ctx: KoaContext): unknown;
  use(middleware: unknown): unknown;
  middleware: { router?: Router }[];
  handleRequest?: (this: unknown, ctx: KoaContext, middleware: Composed) => unknown;
}

type Composed = (ctx: KoaContext) => Promise<unknown>;

interface Router {
  allowedMethods?: unknown;
  stack: Layer[];
}

/** What one call of `router.get()` or `router.use()` has added. */
export interface Layer {
  path: unknown;
  /** Empty for `router.use()`. */
  methods: string[];
  stack: unknown[];
  match?(path: string): boolean;
}
