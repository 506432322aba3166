// All of Koa's getters and setters for the body go through `response._body`, which becomes an accessor.
// If that is no longer so, `LazyBody.isPossible` is false, and each hit sets `ctx.body` as usual.
import { checkOnce } from '../../../instrument/check';
import type { KoaContext } from './context';

const LAZY = Symbol('tagstamp body');

type Holder = { [LAZY]: LazyBody };

/** Shared by all requests: V8 keeps an accessor, and all that it refers to, until a full collection. */
const BODY = {
  configurable: true,
  enumerable: true,
  get(this: Holder): unknown {
    return this[LAZY].value;
  },
  set(this: Holder, value: unknown): void {
    this[LAZY].value = value;
  },
};

const check = checkOnce<KoaContext>('Koa', {
  'response._body'({ response }) {
    const value = {};
    return (Object.create(response, { _body: { value } }) as { body: unknown }).body === value;
  },
});

/** A `ctx.body` that is made when it is first read. Most middleware never reads it. */
export class LazyBody {
  /** True if anyone has read or replaced the body. */
  isTouched = false;
  /** What `make` returned, if it has been called. */
  made: unknown;
  #value: unknown;

  static isPossible(ctx: KoaContext): boolean {
    // A monitoring agent may have made `_body` an accessor of its own.
    return !Object.hasOwn(ctx.response, '_body') && !check(ctx.app, ctx);
  }

  constructor(
    { response }: KoaContext,
    readonly make: () => unknown,
  ) {
    (response as Partial<Holder>)[LAZY] = this;
    Object.defineProperty(response, '_body', BODY);
    // Otherwise Koa would reset the entry's status when middleware assigns another body.
    response._explicitStatus = true;
  }

  get value(): unknown {
    if (!this.isTouched) this.value = this.made = this.make();
    return this.#value;
  }

  set value(value: unknown) {
    this.isTouched = true;
    this.#value = value;
  }
}
