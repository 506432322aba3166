import type { ServerResponse } from 'node:http';
import { applyHead, watchHeaders, type HeadArguments, type Method } from '../response';

/** The way of a response from the handler to upstream middleware. Each step has at most one stage. */
const ORDER = [
  'fill',
  'record',
  'replace',
  'pace',
  'status',
  'defaults',
  'cdn',
  'enclose',
  'invalidate',
] as const;

export type Step = (typeof ORDER)[number];

const WRITES = ['write', 'end', 'flushHeaders'] as const;

export type Write = (typeof WRITES)[number];

type Name = Write | 'writeHead';

/** Passes a call on to the later stages, and then to upstream middleware. */
export type Next = (name: Name, args: unknown[]) => unknown;

export interface Stage {
  /** While this is false, the stage does not hear of the head. */
  isActive?(): boolean;
  /** The handler and downstream hooks have set their headers. Upstream hooks have not run. */
  ready?(): void;
  /** Asked after `ready`. True stops the head here, until `releaseHead`. */
  holdsHead?(): boolean;
  /** An upstream hook has set a header, such as a session's cookie. */
  changed?(): void;
  /** `writeHead` is about to return. The head is final, unless a stage or a hook has held it back. */
  sent?(): void;
  /** Takes each call in place of the later stages. */
  write?(name: Write, args: unknown[], next: Next): unknown;
}

/** The only wrapper of a response's `writeHead`, `write`, `end` and `flushHeaders`. It calls its stages in order. */
export class Interceptor {
  isHoldingHead = false;
  readonly #stages: ({ stage: Stage; next: Next } | undefined)[] = [];
  readonly #upstream: Partial<Record<Name, Method>> = {};
  readonly #wrappers: Partial<Record<Name, Method>> = {};
  #hasUpstreamHook = false;
  /** Where in `ORDER` calls come in. */
  #first = 0;

  constructor(readonly res: ServerResponse) {}

  add(step: Step, stage: Stage): Next {
    const index = ORDER.indexOf(step);
    const next: Next = (name, args) => this.#pass(index + 1, name, args);
    this.#stages[index] = { stage, next };
    if (!this.#wrappers.writeHead) this.#hasUpstreamHook = Object.hasOwn(this.res, 'writeHead');
    this.#wrap('writeHead');
    if (stage.write) for (const name of WRITES) this.#wrap(name);
    return next;
  }

  /** To the handler, the head then appears sent. */
  holdHead(): void {
    this.isHoldingHead = true;
    Object.defineProperty(this.res, 'headersSent', { value: true, configurable: true });
  }

  releaseHead(): void {
    this.isHoldingHead = false;
    Reflect.deleteProperty(this.res, 'headersSent');
  }

  /** From now on, calls on `res` skip downstream middleware and the stages before a step. */
  skipTo(step: Step): void {
    this.#first = ORDER.indexOf(step);
    Object.assign(this.res, this.#wrappers);
  }

  /** Returns false, and does nothing, if other code has wrapped the response since. */
  remove(): boolean {
    const wrappers = Object.entries(this.#wrappers);
    if (wrappers.some(([name, wrapper]) => this.res[name as Name] !== wrapper)) return false;
    Object.assign(this.res, this.#upstream);
    return true;
  }

  #wrap(name: Name): void {
    const methods = this.res as unknown as Partial<Record<Name, Method>>;
    if (this.#wrappers[name] || !methods[name]) return;
    const wrapper: Method = (...args) => this.#pass(this.#first, name, args);
    this.#upstream[name] = methods[name];
    methods[name] = this.#wrappers[name] = wrapper;
  }

  #pass(from: number, name: Name, args: unknown[]): unknown {
    if (name === 'writeHead') return this.#writeHead(from, args);
    for (let index = from; index < this.#stages.length; index++) {
      const link = this.#stages[index];
      if (link?.stage.write) return link.stage.write(name, args, link.next);
    }
    return this.#upstream[name]?.apply(this.res, args);
  }

  #writeHead(from: number, args: unknown[]): unknown {
    const { res } = this;
    if (this.isHoldingHead) return res;
    if (res.headersSent) return this.#upstream.writeHead?.apply(res, args);
    const rest = applyHead(res, args as HeadArguments);
    const passed: Stage[] = [];
    const isHeld = this.#stages.some((link, index) => {
      if (!link || index < from || link.stage.isActive?.() === false) return false;
      passed.push(link.stage);
      link.stage.ready?.();
      return link.stage.holdsHead?.();
    });
    if (isHeld) this.holdHead();
    else this.#sendHead(rest, passed);
    for (const stage of passed.reverse()) stage.sent?.();
    return res;
  }

  #sendHead(args: unknown[], stages: readonly Stage[]): void {
    const changed = (): void => stages.forEach((stage) => stage.changed?.());
    const stop = this.#hasUpstreamHook ? watchHeaders(this.res, changed) : undefined;
    try {
      this.#upstream.writeHead?.apply(this.res, args);
    } finally {
      stop?.();
    }
  }
}

/** Hears of the head before every hook that is in place now, downstream middleware's included. */
export function watchHead(res: ServerResponse, stage: Stage): void {
  new Interceptor(res).add('record', stage);
}
