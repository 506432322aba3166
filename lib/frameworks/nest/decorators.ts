import type { IncomingHttpHeaders } from 'node:http';
import { Inject } from '@nestjs/common';
import { TagstampError } from '../../errors';
import { compileAdapterPolicy } from '../../strategies/chooser';
import type { Policy } from '../../strategies/policy';
import type { Rules } from '../../strategies/rules';
import { refuseLooseTags } from '../../tags';

/** What a request has on both of Nest's platforms. For more, write `@Cached<express.Request>(...)`. */
export interface NestRequest {
  method: string;
  url: string;
  originalUrl: string;
  hostname: string;
  ip: string | undefined;
  headers: IncomingHttpHeaders;
  params: Record<string, string | undefined>;
  query: Record<string, unknown>;
  body: unknown;
  /** What a guard has set, as Passport's does. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any
  user?: any;
}

/** @internal */
export const CACHE = Symbol('tagstamp cache');

/**
 * What the decorators of one controller or handler say.
 * @internal
 */
export interface Declared {
  isCached: boolean;
  policy: Partial<Rules>;
}

/** Metadata, and not a `WeakMap`: subclasses inherit it, and decorators that wrap a method copy it. */
const DECLARED = 'tagstamp:declared';

/** Caches the responses of a handler, or of all the handlers of a controller. */
export function Cached<Req = NestRequest>(policy?: Policy<Req>): ClassDecorator & MethodDecorator {
  if (typeof policy === 'function' || arguments.length > 1) {
    throw new TagstampError('TAGSTAMP_INVALID_ARGUMENT', '@Cached needs parentheses: @Cached().');
  }
  return declaring({ isCached: true, policy: compileAdapterPolicy('@Cached()', policy) });
}

/** Invalidates tags when an unsafe method succeeds, before the client sees the response. */
export function Invalidates<Req = NestRequest>(
  tags: string | NonNullable<Policy<Req>['invalidates']>,
  extra?: never,
): ClassDecorator & MethodDecorator {
  refuseLooseTags('@Invalidates()', extra);
  // `undefined` would pass for a policy without the field.
  const invalidates = typeof tags === 'string' ? [tags] : ((tags as unknown) ?? null);
  const policy = compileAdapterPolicy('@Invalidates()', { invalidates });
  return declaring({ isCached: false, policy });
}

/** Injects the `Cache` that `TagstampModule` has made. */
export function InjectCache(): PropertyDecorator & ParameterDecorator {
  return Inject(CACHE);
}

/** @internal */
export function declaredOn(target: object): Declared[] {
  return (Reflect.getMetadata(DECLARED, target) as Declared[] | undefined) ?? [];
}

/** @internal */
export function notForHttp(name: string): TagstampError {
  const message = `${name} has @Cached() or @Invalidates() on something other than an HTTP handler, where they cannot work. Call cache.invalidate() there.`;
  return new TagstampError('TAGSTAMP_INVALID_ARGUMENT', message);
}

function declaring(declared: Declared): ClassDecorator & MethodDecorator {
  return (owner: object, _name?: unknown, descriptor?: PropertyDescriptor) => {
    const target = (descriptor?.value as object | undefined) ?? owner;
    Reflect.defineMetadata(DECLARED, [...declaredOn(target), declared], target);
  };
}
