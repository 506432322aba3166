import type { KoaContext } from '../../adapters/koa/context';

const LAZY = Symbol('tagstamp body');

interface Holder {
  [LAZY]: LazyBody;
}

/** One for all requests: V8 keeps an accessor, and all that it refers to, until a full collection. */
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

/** A `ctx.body` that is made when it is first read. Most middleware never looks at it. */
export class LazyBody {
  /** Whether anyone has read or replaced it. */
  isSeen = false;
  /** What it was made as, if it was. */
  made: unknown;
  #value: unknown;

  /** A monitoring agent may have made `_body` an accessor of its own. */
  static fits({ response }: KoaContext): boolean {
    return !Object.hasOwn(response, '_body');
  }

  constructor(
    { response }: KoaContext,
    readonly make: () => unknown,
  ) {
    (response as Partial<Holder>)[LAZY] = this;
    // Every getter and setter of Koa's goes through this property.
    Object.defineProperty(response, '_body', BODY);
  }

  get value(): unknown {
    if (!this.isSeen) this.value = this.made = this.make();
    return this.#value;
  }

  set value(value: unknown) {
    this.isSeen = true;
    this.#value = value;
  }
}
