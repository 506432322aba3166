import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Server } from 'node:net';
import { unescape } from 'node:querystring';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { splitUrl } from '../../http/request';
import type { AdapterRequest, RouteId } from '../../response/adapter-request';
import type { Params } from '../../strategies/route';
import { delaySend, paramsOf } from './hooks';
import { mayHaveSendHooks } from './patches';
import { UnsentReply } from './unsent-reply';

/** A request that has passed all of Fastify's hooks before the handler. */
export class FastifyAdapterRequest implements AdapterRequest {
  readonly req: IncomingMessage;
  readonly res: ServerResponse;
  readonly url: string;
  readonly rewrittenUrl: string | undefined;
  readonly isBehindAllChecks = true;
  unsent: UnsentReply | undefined;
  hasUnobservedReads = false;
  #pattern: string | undefined;
  #hasThrown = false;

  constructor(
    readonly native: FastifyRequest,
    readonly reply: FastifyReply,
    readonly routeId: RouteId,
    readonly next: () => void,
  ) {
    this.req = native.raw;
    this.res = reply.raw;
    this.url = native.originalUrl;
    const routed = routedUrl(native);
    this.rewrittenUrl = routed === this.url ? undefined : routed;
  }

  prepareRead(): void {
    const { native, reply } = this;
    this.unsent = UnsentReply.of(reply);
    // Once a hook or a validator has assigned `request.headers`, each read gives a new copy.
    this.hasUnobservedReads = native.headers !== this.req.headers;
    if (this.hasUnobservedReads) mergeHeaders(native);
  }

  /** Under `attachValidation`. */
  get isInvalid(): boolean {
    return Boolean(this.native.validationError);
  }

  parsedBody(): unknown {
    return this.native.body;
  }

  get server(): Server {
    return this.native.server.server;
  }

  delayUpstream(pending: () => unknown): void {
    delaySend(this.reply, pending);
  }

  mayActAfterHandler(): boolean {
    return mayHaveSendHooks(this.native);
  }

  routeParams(): Params {
    return paramsOf(this.native);
  }

  /** Now, since `routeOptions` reads a request header, which would later count as the handler's doing. */
  trackRoutes(): void {
    this.routePattern();
  }

  routeTags(): string[] {
    return [`route:${String(this.#pattern)}`];
  }

  routePattern(): string | undefined {
    return (this.#pattern ??= this.native.routeOptions.url);
  }

  /** After `reply.callNotFound()`, which has hooks of its own, or by an exception filter of Nest. */
  isAnsweredOutsideRoute(status: number): boolean {
    return this.native.is404 || (this.#hasThrown && status < 400);
  }

  /** Call it when Nest handles an exception, which Fastify does not notice. */
  threw(): void {
    this.#hasThrown = true;
  }

  handlerToken(): unknown {
    return this.#hasThrown || this.unsent?.hasFailed;
  }
}

/** The URL as the router reads it, so that strategies match it too: `/%61dmin` is `/admin`. */
function routedUrl({ url, server }: FastifyRequest): string {
  if (!/[%;]/.test(url)) return url;
  const config = server.initialConfig as Semicolons & { routerOptions?: Semicolons };
  const hasSemicolons = [config, config.routerOptions].some((it) => it?.useSemicolonDelimiter);
  const [path, query] = splitUrl(hasSemicolons ? url.replace(/[;?]/, '?') : url);
  // An escaped character that has a meaning in a URL stays escaped.
  const decoded = path.replace(/(?:%[89a-f][\da-f])+|%[\da-f]{2}/gi, (escaped) => {
    const text = unescape(escaped);
    return /[\w.~\P{ASCII}-]/u.test(text) ? text : escaped;
  });
  return query === undefined ? decoded : `${decoded}?${query}`;
}

interface Semicolons {
  useSemicolonDelimiter?: boolean;
}

/** The key and `autoVary` see only Node's headers, so those take the place of the copy again. */
function mergeHeaders(request: FastifyRequest): void {
  Object.assign(request.raw.headers, request.headers);
  Object.assign(request, { headers: undefined });
}
