// The public types. They compile without Fastify, whose request is then `any`.
import type { Policy } from '../../strategies/policy';

// eslint-disable-next-line @typescript-eslint/ban-ts-comment -- only this kind of comment is emitted
/** @ts-ignore Fastify may not be installed. */
export type FastifyRequest = import('fastify').FastifyRequest<AnyRoute>;

/** A policy is not told its route's types, so its callbacks may name any. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any
type AnyRoute = Record<'Params' | 'Querystring' | 'Body' | 'Headers', any>;

export type FastifyPlugin = (app: object, options: unknown, done: (error?: Error) => void) => void;

interface CacheConfig {
  /** The route's own policy. `false` bypasses the cache. */
  cache?: Policy<FastifyRequest> | false;
}

declare module 'fastify' {
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- an application's own `cache` wins
  interface FastifyContextConfig extends CacheConfig {}
}
